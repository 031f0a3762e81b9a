using F2.Orleans.Expiry;
using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Tests.Expiry;

/// <summary>When sweeps run, and when they hold writers back.</summary>
public sealed class SweepTests
{
    private const int Mib = 1 << 20;

    private readonly DeadlineTally _deadlines = new();

    [Fact]
    public void A_sweep_that_frees_little_waits_for_a_deadline_and_a_rest_and_one_that_frees_much_does_not()
    {
        var policy = new SweepPolicy();
        policy.NoteSweep(new SweepResult(KeptBytes: 100 * Mib, RemovedBytes: 0));
        policy.Rest(TimeSpan.FromSeconds(1), now: 0);

        Assert.False(policy.IsSweepDue(expiredBytes: 0, hasUnknownPartitions: false, now: long.MaxValue));
        Assert.False(policy.IsSweepDue(expiredBytes: 49 * Mib, hasUnknownPartitions: true, now: 99_000));
        Assert.True(policy.IsSweepDue(expiredBytes: 1, hasUnknownPartitions: false, now: 100_000));
        Assert.True(policy.IsSweepDue(expiredBytes: 0, hasUnknownPartitions: true, now: 100_000));
        Assert.True(policy.IsSweepDue(expiredBytes: 50 * Mib, hasUnknownPartitions: false, now: 0));
    }

    [Fact]
    public void A_far_deadline_does_not_blur_a_near_one()
    {
        const long Now = 1_800_000_000_000;
        const long Year = 365L * 24 * 3_600_000;
        _deadlines.ExpiredBytesAt(Now);
        _deadlines.Add(Now + 8000, bytes: 1);
        _deadlines.Add(Now + Year, bytes: 10);

        Assert.Equal(0, _deadlines.ExpiredBytesAt(Now + 7999));
        Assert.Equal(1, _deadlines.ExpiredBytesAt(Now + 9000));
        Assert.Equal(1, _deadlines.ExpiredBytesAt(Now + Year - 1));
        Assert.Equal(11, _deadlines.ExpiredBytesAt(Now + Year + (Year / 8)));
    }

    [Fact]
    public void Writers_are_held_only_while_a_sweep_finds_much_and_has_scanned_less_than_twice_their_bytes()
    {
        var pace = new SweepPace(_deadlines);
        Write(megabytes: 30);
        pace.NoteScanned(10 * Mib, isExpired: false);
        Assert.False(pace.AreWritersAhead);

        pace.NoteScanned(10 * Mib, isExpired: true);
        Assert.False(pace.AreWritersAhead);

        Write(megabytes: 20);
        Assert.True(pace.AreWritersAhead);

        pace.NoteScanned(30 * Mib, isExpired: true);
        Assert.False(pace.AreWritersAhead);

        Write(megabytes: 30);
        Assert.True(pace.AreWritersAhead);
        pace.EndSweep();
        Assert.False(pace.AreWritersAhead);
    }

    private void Write(int megabytes)
    {
        var value = StoredValue.Of(ValueKind.Serialized, new byte[Mib], deadline: 1);
        for (var i = 0; i < megabytes; i++)
        {
            _deadlines.Note(new Operation(OperationKind.Write, Key: [], value));
        }
    }
}
