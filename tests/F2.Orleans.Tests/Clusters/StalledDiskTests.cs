using F2.Orleans.Embedded.Handoff;
using F2.Storage.Io;

namespace F2.Orleans.Tests.Clusters;

public class StalledDiskTests
{
    private const int Keys = 200;

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Writes_that_wait_for_a_sync_do_not_hold_up_remote_reads_of_other_keys(bool mapChanges)
    {
        await using var cluster = new SimulatedCluster
        {
            Sizing = Tiny.Manual with { JournalBufferBytes = 64 << 10 },
            Adjust = settings => settings with { CallTimeout = TimeSpan.FromSeconds(4) },
        };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        await caller.WriteAllAsync(Keys, "durable");
        var keys = owner.KeysServedBy(Keys).ToList();
        var stall = Gate.Before(owner.Disk, IsCommit);
        List<Task> stuck = [caller.WriteAsync(keys[0], "stuck")];
        await stall.Reached;

        // The owner cannot record a new store, and must still answer polls.
        await (mapChanges ? cluster.StartAsync() : Task.CompletedTask);

        // Far more batches than may be in flight, each with a write, a read that must wait too, and one that need not.
        for (var i = 1; i <= 12; i++)
        {
            stuck.Add(caller.WriteAsync(keys[i], "stuck"));
            stuck.Add(caller.ReadAsync(keys[0]));
            Assert.Equal("durable", (await caller.ReadAsync(keys[^i])).Text);
        }

        await Gate.UntilAsync(async () => (await caller.Node.Gossip.PollAsync(owner.Self)).Peer is not null);
        Assert.False(stuck[0].IsCompleted);
        stall.Open();
        await Task.WhenAll(stuck);
        Assert.Equal("stuck", (await caller.ReadAsync(keys[12])).Text);
    }

    [Fact]
    public async Task Reads_go_on_while_the_last_step_of_a_handoff_waits_for_a_sync()
    {
        await using var cluster = new SimulatedCluster { Sizing = Tiny.Manual, Adjust = NodeCalls.WithPatientCalls };
        var source = await cluster.StartAsync(initialSiloCount: 1);
        await source.WriteAllAsync(Keys, "durable");
        var lastStep = new Gate();
        cluster.Network = async message =>
        {
            await (message.Content is HandoffStep { IsLast: true } ? lastStep.PassAsync() : Task.CompletedTask);
            await message.Deliver();
        };
        await cluster.StartAsync();
        await lastStep.Reached;
        var isMoving = Enumerable
            .Range(0, Keys)
            .ToLookup(key => source.Node.Self.Status().Transfers.ContainsKey(NodeCalls.PartitionOf(key)));
        var stall = Gate.Before(source.Disk, IsCommit);
        var stuck = source.WriteAsync(isMoving[false].First(), "stuck");
        await stall.Reached;
        lastStep.Open();
        await cluster.LetGossipRunAsync();

        Assert.Equal("durable", (await source.ReadAsync(isMoving[true].First())).Text);
        stall.Open();
        await stuck;
    }

    /// <summary>Another thread syncs the journal files that it prepares, and holding that up stalls no write.</summary>
    private static bool IsCommit(IoEvent io) =>
        io.Is(IoKind.Sync, FileFamily.Journal) && Thread.CurrentThread.Name == "F2 journal";
}
