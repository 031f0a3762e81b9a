using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Tests.Clusters;

/// <summary>
/// Restored stores have forgotten what happened after their backup, and must not act as if nothing had.
/// </summary>
public class RestoreFenceTests
{
    private const int Keys = 60;

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Restored_stores_do_not_vouch_for_each_other_nor_does_a_new_one_for_them(bool fourthJoins)
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var (backups, forgotten, itsKeys) = await OutgrowBackupAsync(cluster);

        var second = await cluster.StartAsync(await backups[1].RestoreAsync(), initialSiloCount: 3);
        cluster.OwnerWaitTimeout = TimeSpan.FromMilliseconds(500);
        var first = await cluster.StartAsync(await backups[0].RestoreAsync(), initialSiloCount: 3);
        await (fourthJoins ? cluster.StartAsync(initialSiloCount: 3) : Task.CompletedTask);
        await cluster.LetGossipRunAsync();

        var refusal = await Assert.ThrowsAsync<F2UnavailableException>(() =>
            first.WriteAsync(itsKeys[0], "would be lost")
        );
        Assert.Contains("had 2 of the 3 stores", refusal.Message);
        Assert.DoesNotContain("DeclareLostAsync", refusal.Message);
        Assert.All(cluster.Serving, node => Assert.Empty(node.KeysServedBy(Keys)));

        await cluster.StartAsync(forgotten.Remains, initialSiloCount: 3);
        await Gate.UntilAsync(() => cluster.IsAtRest(fourthJoins ? 4 : 3));
        foreach (var key in Enumerable.Range(0, Keys))
        {
            Assert.Equal(
                itsKeys.Contains(key) ? "after the backup" : "in the backup",
                (await second.ReadAsync(key)).Text
            );
        }
    }

    [Fact]
    public async Task Restored_stores_serve_without_the_one_that_they_forgot_on_the_operators_word()
    {
        await using var cluster = new SimulatedCluster();
        var (backups, _, itsKeys) = await OutgrowBackupAsync(cluster);
        var first = await cluster.StartAsync(await backups[0].RestoreAsync(), initialSiloCount: 3);

        // The word does not replace a store that the backup knows.
        var confirming = first.Administrator.ConfirmRestoreAsync(default);
        await cluster.LetGossipRunAsync();
        Assert.True(first.Node.Self.IsRestoring);

        var second = await cluster.StartAsync(await backups[1].RestoreAsync(), initialSiloCount: 3);
        await confirming;
        Assert.Equal("in the backup", (await second.ReadAsync(itsKeys[0])).Text);
    }

    [Fact]
    public async Task Declaring_a_known_store_lost_says_nothing_about_a_forgotten_one()
    {
        await using var cluster = new SimulatedCluster();
        var (backups, _, _) = await OutgrowBackupAsync(cluster);
        var restored = await cluster.StartAsync(await backups[0].RestoreAsync(), initialSiloCount: 3);
        await cluster.StartAsync(initialSiloCount: 3);

        await restored
            .Administrator.DeclareLostAsync(cluster.Nodes.ElementAt(1).Node.Self.Id, default)
            .WaitAsync(Gate.Patience);
        await cluster.LetGossipRunAsync();
        Assert.All(cluster.Serving, node => Assert.Empty(node.KeysServedBy(Keys)));

        await restored.Administrator.ConfirmRestoreAsync(default);
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
    }

    [Fact]
    public async Task The_original_directory_is_refused_once_its_restored_copy_has_served()
    {
        await using var cluster = new SimulatedCluster();
        var (original, other, backup) = (await cluster.StartAsync(), await cluster.StartAsync(), new SimulatedDisk());
        await original.WriteAllAsync(Keys, "in the backup");
        await original.Node.Store.BackUpAsync(backup);
        var key = original.KeysServedBy(Keys).First();
        original.Crash();
        var restored = await cluster.StartAsync(await backup.RestoreAsync());
        await other.WriteAsync(key, "only in the restored one");
        restored.Crash();

        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() =>
            cluster.StartAsync(original.Remains)
        );

        Assert.Contains("a restored copy of that store has taken its place", refusal.Message);
        cluster.Nodes.Last().Crash();
        await cluster.StartAsync(restored.Remains);
        Assert.Equal("only in the restored one", (await other.ReadAsync(key)).Text);
    }

    [Fact]
    public async Task The_original_directory_does_not_keep_out_the_restored_one_that_replaced_it()
    {
        await using var cluster = new SimulatedCluster();
        var (original, backup) = (await cluster.StartAsync(initialSiloCount: 1), new SimulatedDisk());
        await original.Node.Store.BackUpAsync(backup);
        original.Crash();
        var restored = await cluster.StartAsync(await backup.RestoreAsync(), initialSiloCount: 1);
        await restored.WriteAsync(1, "only in the restored one");
        restored.Crash();

        original = await cluster.StartAsync(original.Remains, initialSiloCount: 1);
        restored = await cluster.StartAsync(restored.Remains, initialSiloCount: 1);

        await Gate.UntilAsync(() => original.Node.Self.HasLeft);
        Assert.Contains("has taken its place", original.Node.Self.Refusal);
        Assert.Equal("only in the restored one", (await restored.ReadAsync(1)).Text);
    }

    [Fact]
    public async Task A_release_that_an_unknown_store_passes_on_after_a_restore_makes_no_second_owner()
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var original = await cluster.StartAsync(initialSiloCount: 1);
        var backup = new SimulatedDisk();
        await original.WriteAllAsync(Keys, "in the backup");
        await original.Node.Store.BackUpAsync(backup);

        // Only a store that has just joined, and that the target does not know, hears of the release.
        cluster.CutOffAfterLastStep(original);
        var target = await cluster.StartAsync();
        await Gate.UntilAsync(() => original.Node.Keeper.State.Held(HoldingKind.Released).Any());
        var partition = original.Node.Keeper.State.Held(HoldingKind.Released).First();
        var hearsay = original.Node.Self.Status() with
        {
            StoreId = Guid.NewGuid(),
            Owned = new bool[GrainKey.PartitionCount],
        };
        original.Crash();

        // The target hears from the restored store only while that is behind its fence, so it keeps its staged copy.
        cluster.Network = message =>
            message.Content is NodeStatus { IsRestoring: true } ? message.Deliver() : throw new TimeoutException();
        var restored = await cluster.StartAsync(await backup.RestoreAsync(), initialSiloCount: 1);
        await Gate.UntilAsync(() => restored.Node.Self.Serves(partition));

        await target.Node.Gossip.HearAsync(hearsay);
        Assert.Equal(HoldingKind.Staged, target.Node.Keeper.State.Holdings[partition].Kind);

        await restored.Node.Gossip.HearAsync(hearsay);
        await target.Node.Gossip.HearAsync(restored.Node.Self.Status());
        Assert.True(restored.Node.Keeper.State.IsContested(partition));
        Assert.True(target.Node.Keeper.State.IsContested(partition));
    }

    [Fact]
    public async Task What_a_draining_store_released_to_a_destroyed_disk_can_be_chosen_over_its_reset()
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var source = await cluster.StartAsync();
        var target = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        await source.WriteAllAsync(Keys, "before the drain");
        var key = source.KeysServedBy(Keys).First();
        var backup = new SimulatedDisk();
        await target.Node.Store.BackUpAsync(backup);

        // The source releases all that it has, and never hears that the target serves it.
        cluster.CutOffAfterLastStep(source);
        var draining = source.Administrator.DrainAsync(source.Node.Self.Id, default);
        await Gate.UntilAsync(() => !source.Node.Keeper.State.Held(HoldingKind.Owned).Any());
        target.Crash();

        cluster.Network = message => message.Deliver();
        var restored = await cluster.StartAsync(await backup.RestoreAsync());
        await restored.Administrator.ConfirmRestoreAsync(default);
        await restored.Administrator.ResetMissingPartitionsAsync(default);
        var conflict = await Assert.ThrowsAsync<F2StorageException>(() => draining.WaitAsync(Gate.Patience));
        Assert.Contains("two histories", conflict.Message);

        await Gate.UntilAsync(() => restored.Node.Keeper.State.IsContested(NodeCalls.PartitionOf(key)));
        await source.Administrator.ResolveConflictsAsync(default);
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        Assert.Equal("before the drain", (await restored.ReadAsync(key)).Text);
    }

    [Fact]
    public async Task A_release_that_arrives_after_its_store_was_restored_is_ignored()
    {
        await using var cluster = new SimulatedCluster { Adjust = NodeCalls.WithPatientCalls };
        var (original, backup) = (await cluster.StartAsync(initialSiloCount: 1), new SimulatedDisk());
        await original.WriteAllAsync(Keys, "in the backup");
        await original.Node.Store.BackUpAsync(backup);

        // The target has staged the partitions, and hears nothing more before the source's disk is destroyed.
        cluster.CutOffAfterLastStep(original);
        var target = await cluster.StartAsync();
        await Gate.UntilAsync(() => original.Node.Keeper.State.Held(HoldingKind.Released).Any());
        var release = original.Node.Self.Status();
        original.Crash();

        cluster.Network = message =>
            message.Content is HandoffStep ? throw new SiloUnavailableException() : message.Deliver();
        var restored = await cluster.StartAsync(await backup.RestoreAsync(), initialSiloCount: 1);
        await restored.WriteAllAsync(Keys, "after the restore");
        await target.Node.Gossip.AnswerAsync(release);

        cluster.Network = message => message.Deliver();
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        foreach (var key in Enumerable.Range(0, Keys))
        {
            Assert.Equal("after the restore", (await target.ReadAsync(key)).Text);
        }
    }

    [Theory]
    [InlineData(HoldingKind.Receiving)]
    [InlineData(HoldingKind.Staged)]
    internal async Task A_store_that_is_restored_twice_hands_over_though_its_attempts_start_lower(
        HoldingKind leftAtTarget
    )
    {
        await using var cluster = new SimulatedCluster();
        var (original, backup) = (await cluster.StartAsync(initialSiloCount: 1), new SimulatedDisk());
        await original.WriteAllAsync(Keys, "in the backup");
        await original.Node.Store.BackUpAsync(backup);
        original.Crash();
        var (lower, higher) = await RestoreTwiceAsync(backup);

        var first = await cluster.StartAsync(higher, initialSiloCount: 1);
        cluster.Network = async message =>
        {
            await message.Deliver();
            if (message.Content is HandoffStep && message.To.Node.Keeper.State.Held(leftAtTarget).Any())
            {
                first.Crash();
            }
        };
        var target = await cluster.StartAsync();
        await Gate.UntilAsync(() => !first.IsAlive);

        cluster.Network = message => message.Deliver();
        var second = await cluster.StartAsync(lower, initialSiloCount: 1);
        await target.Administrator.DrainAsync(second.Node.Self.Id, default).WaitAsync(Gate.Patience);
        await Gate.UntilAsync(() => target.KeysServedBy(Keys).Count() == Keys);
        Assert.Equal("in the backup", (await target.ReadAsync(0)).Text);
    }

    /// <summary>
    /// Backs up two stores, grows to three, writes every key again, and crashes all. Returns the third store and its
    /// keys.
    /// </summary>
    internal static async Task<(SimulatedDisk[] Backups, SimulatedNode Third, List<int> ItsKeys)> OutgrowBackupAsync(
        SimulatedCluster cluster
    )
    {
        SimulatedNode[] founders = [await cluster.StartAsync(), await cluster.StartAsync()];
        SimulatedDisk[] backups = [new(), new()];
        await Gate.UntilAsync(() => cluster.IsAtRest(2) && !founders[0].Node.Peers.UnservedPartitions().Any());
        await founders[0].WriteAllAsync(Keys, "in the backup");
        await founders[0].Node.Store.BackUpAsync(backups[0]);
        await founders[1].Node.Store.BackUpAsync(backups[1]);

        var third = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(3));
        await third.WriteAllAsync(Keys, "after the backup");
        var itsKeys = third.KeysServedBy(Keys).ToList();
        cluster.Serving.ForEach(node => node.Crash());
        return (backups, third, itsKeys);
    }

    private static async Task<(SimulatedDisk Lower, SimulatedDisk Higher)> RestoreTwiceAsync(SimulatedDisk backup)
    {
        List<(long LastVersion, SimulatedDisk Disk)> restores = [];
        for (var i = 0; i < 4; i++)
        {
            var disk = await backup.RestoreAsync();
            await using var store = await disk.OpenAsync();
            restores.Add((store.Host.LastVersion, disk));
        }

        return (
            restores.MinBy(restore => restore.LastVersion).Disk,
            restores.MaxBy(restore => restore.LastVersion).Disk
        );
    }
}
