using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Orleans.Reminders;
using F2.Orleans.Tests.Clusters;
using F2.Storage;

namespace F2.Orleans.Tests.Reminders;

/// <summary>What the trees of reminders rely on in the router and the owner.</summary>
public sealed class CustodyTests
{
    [Fact]
    public async Task A_change_that_is_tied_to_a_custody_is_not_made_once_the_owner_has_restarted()
    {
        await using var cluster = new SimulatedCluster();
        var caller = await cluster.StartAsync();
        var owner = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(stores: 2));
        var key = owner.KeysServedBy(keyCount: 100).First();
        await caller.WriteAsync(key, "before");
        var (_, version) = await caller.ReadAsync(key);
        var router = caller.Node.Parts.Router;
        var custody = router.CustodyOf(NodeCalls.PartitionOf(key));
        var write = new Operation(
            OperationKind.Write,
            SimulatedClients.KeyOf(key),
            StoredValue.Of(ValueKind.Serialized, "after"u8),
            version
        );

        owner.Crash();
        await Gate.UntilAsync(() => router.CustodyOf(write.Partition).Silo is null);
        var waiting = router.ChangeInCustodyAsync(write, custody).AsTask();
        await cluster.StartAsync(owner.Remains);

        Assert.False((await waiting).Succeeded);
        Assert.Equal("before", (await caller.ReadAsync(key)).Text);
        Assert.True((await router.ChangeInCustodyAsync(write, router.CustodyOf(write.Partition))).Succeeded);
    }

    [Fact]
    public async Task An_owner_without_a_journal_refuses_to_change_reminders()
    {
        await using var cluster = new SimulatedCluster { Durability = F2Durability.CheckpointOnly };
        var node = await cluster.StartAsync(initialSiloCount: 1);
        var reminders = new ReminderStore(node.Node.Parts.Router, Gate.Patience);

        var refusal = await Assert.ThrowsAsync<F2UnavailableException>(() =>
            reminders.RegisterAsync(ReminderCalls.Entry("a"))
        );

        Assert.Contains("need a journal on every silo", refusal.Message);
    }
}
