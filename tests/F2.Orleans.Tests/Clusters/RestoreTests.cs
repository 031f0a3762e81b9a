using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.State;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;
using F2.TestProcess;

namespace F2.Orleans.Tests.Clusters;

public sealed class RestoreTests : IDisposable
{
    private const int Keys = 90;

    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [Fact]
    public async Task A_cluster_that_is_backed_up_under_load_is_restored_with_every_earlier_write()
    {
        var grains = Enumerable.Range(0, 48).ToArray();
        long[] acknowledged = new long[grains.Length],
            before = [];
        IReadOnlyList<F2BackupResult> backups = [];
        await using (var cluster = await new TestCluster(_root).StartAsync("a", "b", "c"))
        {
            var backingUp = Task.Run(async () =>
            {
                for (var round = 1; round <= 3; round++)
                {
                    await Gate.UntilAsync(() => acknowledged.Min() >= 3 * round);
                    before = [.. acknowledged];
                    var compacting = cluster.Storage("c").CompactAsync();
                    backups = await cluster.Storage("b").BackupClusterAsync(_root["backup"]);
                    await compacting;
                }
            });
            await Task.WhenAll(
                grains
                    .Select(async key =>
                    {
                        for (; !backingUp.IsCompleted; await Task.Delay(5))
                        {
                            acknowledged[key] = (
                                await cluster.Grains("a").GetGrain<ITallyGrain>(key).Increment(500)
                            ).Count;
                        }
                    })
                    .Append(backingUp)
            );
        }

        Assert.Equal(3, backups.Count);
        Assert.Contains(
            $"Name one of those below it: '{backups.Select(backup => backup.Directory).Order().First()}'",
            (
                await Assert.ThrowsAsync<F2StorageException>(() => F2Store.RestoreAsync(_root["backup"], _root["x"]))
            ).Message
        );
        await Task.WhenAll(
            backups.Select(backup => F2Store.RestoreAsync(backup.Directory, _root[$"{backup.StoreId}"]))
        );
        await using var restored = await new TestCluster(_root).StartAsync([
            .. backups.Select(backup => $"{backup.StoreId}"),
        ]);
        foreach (var key in grains)
        {
            Assert.InRange(
                (await restored.Grains($"{backups[0].StoreId}").GetGrain<ITallyGrain>(key).Read()).Count,
                before[key],
                acknowledged[key]
            );
        }
    }

    [Fact]
    public async Task No_backup_is_committed_from_cuts_between_which_a_partition_moved_unseen()
    {
        await using var cluster = new SimulatedCluster();
        var (giver, taker) = (await cluster.StartAsync(), await cluster.StartAsync());
        var (coordinator, clients) = (await cluster.StartAsync(), new SimulatedClients(cluster, Keys));
        await clients.FillAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(3));

        // The taker is cut first. Then partitions move to it from the giver, which is cut last.
        var released = new TaskCompletionSource();
        cluster.Network = async message =>
        {
            await (message.Content is BackupOrder && message.To == giver ? released.Task : Task.CompletedTask);
            await message.Deliver();
        };
        var backingUp = coordinator.Administrator.BackUpAsync(_root["backup"], default);
        await Gate.UntilAsync(() =>
            new[] { taker, coordinator }.All(node =>
                Directory.Exists(_root[$"backup/{node.Node.Self.Id}"])
                && Directory.GetFiles(_root[$"backup/{node.Node.Self.Id}"], "*journal*").Length > 0
            )
        );
        await taker.Administrator.DrainAsync(giver.Node.Self.Id, default);
        released.SetResult();
        var backups = await backingUp;

        Assert.Equal(
            [taker.Node.Self.Id, coordinator.Node.Self.Id],
            backups.Select(backup => backup.StoreId).OrderBy(store => store == coordinator.Node.Self.Id)
        );
        await using var restored = new SimulatedCluster();
        foreach (var backup in backups)
        {
            await restored.StartAsync(await SimulatedDisk.Load(backup.Directory).RestoreAsync());
        }

        for (var key = 0; key < Keys; key++)
        {
            Assert.Equal(await clients.ReadAsync(key), (await ReadAsync(restored.Nodes.First(), key)).VersionNumber);
        }
    }

    [Fact]
    public async Task A_cluster_with_a_store_away_takes_no_backup_and_keeps_the_last()
    {
        await using var cluster = new SimulatedCluster { OwnerWaitTimeout = TimeSpan.FromSeconds(10) };
        var (first, second) = (await cluster.StartAsync(), await cluster.StartAsync());
        await new SimulatedClients(cluster, Keys).FillAsync();
        var roots = (await first.Administrator.BackUpAsync(_root["backup"], default))
            .Select(backup => Path.Combine(backup.Directory, "backup.f2"))
            .ToList();
        var before = roots.ConvertAll(File.ReadAllBytes);
        cluster.Network = message =>
        {
            if (message.Content is BackupOrder)
            {
                second.Crash();
            }

            return message.Deliver();
        };

        await Assert.ThrowsAsync<F2UnavailableException>(() =>
            first.Administrator.BackUpAsync(_root["backup"], default)
        );
        await Gate.UntilAsync(() => first.Node.Peers.Find(second.Node.Self.Id) is null);
        Assert.Contains(
            "is away",
            (
                await Assert.ThrowsAsync<F2UnavailableException>(() =>
                    first.Administrator.BackUpAsync(_root["backup"], default)
                )
            ).Message
        );
        Assert.Equal(before, roots.ConvertAll(File.ReadAllBytes));
    }

    [Fact]
    public async Task A_commit_that_fails_is_sent_again_and_orders_that_come_late_start_nothing()
    {
        await using var cluster = new SimulatedCluster();
        var (first, _) = (await cluster.StartAsync(), await cluster.StartAsync());
        await new SimulatedClients(cluster, Keys).FillAsync();
        await Gate.UntilAsync(() => !first.Node.Peers.UnservedPartitions().Any());
        List<Message> orders = [];
        cluster.Network = message =>
        {
            var isFirstCommit =
                message.Content is BackupOrder { Step: BackupStep.Commit }
                && !orders.Exists(order => order.Content is BackupOrder { Step: BackupStep.Commit });
            if (message.Content is BackupOrder)
            {
                orders.Add(message);
            }

            return isFirstCommit ? throw new SiloUnavailableException() : message.Deliver();
        };

        Assert.Equal(2, (await first.Administrator.BackUpAsync(_root["backup"], default)).Count);

        var before = TempDirectory.Fingerprint(_root.Path);
        foreach (var order in orders)
        {
            Assert.Null((await order.To.Node.Backups.FollowAsync((BackupOrder)order.Content))!.Failure);
        }

        var abandoned = (BackupOrder)orders[0].Content with { Id = Guid.NewGuid(), Step = BackupStep.Abandon };
        await first.Node.Backups.FollowAsync(abandoned);
        Assert.NotNull((await first.Node.Backups.FollowAsync(abandoned with { Step = BackupStep.Stage }))!.Failure);
        Assert.Equal(before, TempDirectory.Fingerprint(_root.Path));
    }

    [Fact]
    public async Task A_new_empty_silo_does_not_vouch_for_a_store_that_was_alone_at_its_backup()
    {
        await using var cluster = new SimulatedCluster();
        var (original, backup) = (await cluster.StartAsync(initialSiloCount: 1), new SimulatedDisk());
        await original.Node.Store.BackUpAsync(backup);
        var joined = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        cluster.Serving.ForEach(node => node.Crash());

        var (restored, empty) = (await cluster.StartAsync(await backup.RestoreAsync()), await cluster.StartAsync());
        await Gate.UntilAsync(() => restored.Node.Keeper.State.Map!.Stores.ContainsKey(empty.Node.Self.Id));
        restored.Crash();
        restored = await cluster.StartAsync(restored.Remains);
        await Task.Delay(300);

        Assert.True(restored.Node.Self.IsRestoring);
        await cluster.StartAsync(joined.Remains);
        await Gate.UntilAsync(() => cluster.IsAtRest(3) && !restored.Node.Self.IsRestoring);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task A_restored_store_serves_nothing_until_it_has_heard_from_all_and_never_what_has_moved(
        int storesAtBackup
    )
    {
        await using var cluster = new SimulatedCluster();
        var (original, clients, backup) = (
            await cluster.StartAsync(initialSiloCount: 1),
            new SimulatedClients(cluster, Keys),
            new SimulatedDisk()
        );
        await (storesAtBackup == 2 ? cluster.StartAsync() : Task.CompletedTask);
        await clients.FillAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(storesAtBackup));
        await original.Node.Store.BackUpAsync(backup);
        var (held, versions) = (
            original.Node.Keeper.State.Held(HoldingKind.Owned).ToList(),
            await Task.WhenAll(Enumerable.Range(0, Keys).Select(clients.ReadAsync))
        );
        await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(storesAtBackup + 1));
        await clients.FillAsync();
        var (kept, others) = (
            original.Node.Keeper.State.Held(HoldingKind.Owned).ToList(),
            cluster.Serving.Except([original]).ToList()
        );
        cluster.Serving.ForEach(node => node.Crash());

        // Alone, also after a restart, it cannot know what has moved.
        var alone = await cluster.StartAsync(await backup.RestoreAsync());
        await Task.Delay(300);
        alone.Crash();
        var restored = await cluster.StartAsync(alone.Remains);
        foreach (var other in others)
        {
            await Task.Delay(300);
            Assert.DoesNotContain(held, partition =>
                restored.Node.Self.Serves(partition)
                || restored.Node.Partitions.Gates.TryEnter(
                    new Operation(OperationKind.Read, [0, (byte)partition]),
                    null
                )
            );
            await cluster.StartAsync(other.Remains);
        }

        await Gate.UntilAsync(() => cluster.IsAtRest(storesAtBackup + 1));
        Assert.True(kept.Count < held.Count);
        for (var key = 0; key < Keys; key++)
        {
            var isKept = kept.Contains(GrainKey.PartitionOf(SimulatedClients.KeyOf(key)));
            Assert.Equal(
                isKept ? versions[key] : await clients.ReadAsync(key),
                (await ReadAsync(restored, key)).VersionNumber
            );
        }

        await cluster.AssertEachStoreHoldsOnlyItsOwnAsync();
    }

    [Fact]
    public async Task Partitions_that_came_after_the_backup_fail_until_they_are_reset()
    {
        await using var cluster = new SimulatedCluster { OwnerWaitTimeout = TimeSpan.FromSeconds(5) };
        var (original, leaving, backup) = (await cluster.StartAsync(), await cluster.StartAsync(), new SimulatedDisk());
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        var witness = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(3));
        await new SimulatedClients(cluster, Keys).FillAsync();
        await original.Node.Store.BackUpAsync(backup);
        var held = original.Node.Keeper.State.Held(HoldingKind.Owned).ToList();
        await witness.Administrator.DrainAsync(leaving.Node.Self.Id, default);
        await Gate.UntilAsync(() => cluster.IsAtRest(3));
        var gained = original.Node.Keeper.State.Held(HoldingKind.Owned).Except(held).ToList();
        var key = Enumerable
            .Range(0, Keys)
            .First(key => gained.Contains(GrainKey.PartitionOf(SimulatedClients.KeyOf(key))));
        original.Crash();
        leaving.Crash();

        var restored = await cluster.StartAsync(await backup.RestoreAsync());
        await Gate.UntilAsync(() => !restored.Node.Self.IsRestoring);

        Assert.Contains(
            "lacks the partition",
            (await Assert.ThrowsAsync<F2UnavailableException>(() => ReadAsync(restored, key))).Message
        );
        Assert.Equal(gained, restored.Node.Keeper.State.Lacking(restored.Node.Self.Id));
        await Gate.UntilAsync(() => witness.Node.Peers.UnservedPartitions().SequenceEqual(gained));
        Assert.Equal(gained.Count, await restored.Administrator.ResetMissingPartitionsAsync(default));
        Assert.False((await ReadAsync(witness, key)).Version.Exists);
        Assert.Equal(0, await restored.Administrator.ResetMissingPartitionsAsync(default));
    }

    [Fact]
    public async Task A_restored_store_whose_peer_is_gone_for_good_serves_once_that_is_declared_lost()
    {
        await using var cluster = new SimulatedCluster();
        var (original, gone, backup) = (await cluster.StartAsync(), await cluster.StartAsync(), new SimulatedDisk());
        await new SimulatedClients(cluster, Keys).FillAsync();
        await original.Node.Store.BackUpAsync(backup);
        var held = Enumerable
            .Range(0, Keys)
            .Select(key => original.Node.Self.Serves(GrainKey.PartitionOf(SimulatedClients.KeyOf(key))))
            .ToList();
        cluster.Serving.ForEach(node => node.Crash());

        var restored = await cluster.StartAsync(await backup.RestoreAsync());
        await restored.Administrator.DeclareLostAsync(gone.Node.Self.Id, default);

        Assert.Equal(
            held,
            (await Task.WhenAll(Enumerable.Range(0, Keys).Select(key => ReadAsync(restored, key)))).Select(found =>
                found.Version.Exists
            )
        );
    }

    private static Task<Outcome> ReadAsync(SimulatedNode node, int key) =>
        node.Node.Parts.Router.ReadAsync(SimulatedClients.KeyOf(key), default).AsTask();
}
