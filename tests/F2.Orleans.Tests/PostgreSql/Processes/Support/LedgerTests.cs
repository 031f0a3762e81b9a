using F2.FailoverProcess;

namespace F2.Orleans.Tests.PostgreSql.Processes;

public sealed class LedgerTests
{
    private static readonly CounterVersion First = new(Count: 1, Guid.NewGuid(), ETag: "a");
    private static readonly CounterVersion Second = new(Count: 2, Guid.NewGuid(), ETag: "b");

    private readonly Ledger _ledger = new();

    public LedgerTests() => Record(new Reply { Read = First, Written = Second });

    [Fact]
    public void A_read_may_miss_only_a_write_that_was_acknowledged_after_it_began()
    {
        _ledger.Record(before: First, new Reply { Read = First }, "call");
        Assert.Empty(_ledger.Violations);

        Record(new Reply { Read = First });
        Assert.Contains("stale read", Assert.Single(_ledger.Violations));
    }

    [Fact]
    public void Two_writes_of_one_count_are_a_lost_write()
    {
        Record(new Reply { Written = new CounterVersion(Second.Count, Guid.NewGuid(), ETag: "c") });

        Assert.Contains("a write was lost", Assert.Single(_ledger.Violations));
    }

    [Fact]
    public void A_restore_may_repeat_a_count_but_not_an_ETag()
    {
        _ledger.BeginRestore();
        _ledger.EndRestore(First);

        Record(new Reply { Read = First, Written = Second with { Stamp = Guid.NewGuid() } });

        Assert.Contains("ETag was used twice", Assert.Single(_ledger.Violations));
    }

    private void Record(Reply reply) => _ledger.Record(_ledger.Newest, reply, "call");
}
