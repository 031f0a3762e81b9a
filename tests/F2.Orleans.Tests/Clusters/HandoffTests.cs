using System.Collections.Concurrent;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Orleans.Routing;
using F2.Storage;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.Clusters;

public class HandoffTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData(true, F2Durability.Synced, 0)]
    [InlineData(false, F2Durability.Synced, 0)]
    [InlineData(true, F2Durability.Synced, 3)]
    [InlineData(false, F2Durability.Synced, 3)]
    [InlineData(true, F2Durability.CheckpointOnly, 0)]
    [InlineData(false, F2Durability.CheckpointOnly, 0)]
    public async Task Either_side_may_lose_power_at_any_step_of_a_handoff(
        bool sourceCrashes,
        F2Durability durability,
        int writers
    )
    {
        // Writers add many I/Os of their own, and checkpoints many that are alike, so those runs take longer strides.
        HashSet<HoldingKind> crashedIn = [];
        var (step, stride) = (0, writers > 0 || durability != F2Durability.Synced ? 3 : 1);
        while (await CrashAtAsync(step, sourceCrashes, durability, writers) is { } kinds)
        {
            crashedIn.UnionWith(kinds);
            step += stride;
        }

        output.WriteLine($"{step / stride} crashes.");
        HoldingKind[] expected = sourceCrashes
            ? [HoldingKind.Owned, HoldingKind.Released, HoldingKind.Garbage]
            : [HoldingKind.Nothing, HoldingKind.Receiving, HoldingKind.Staged];
        Assert.True(
            writers > 0 || stride > 1 ? step > 10 : crashedIn.IsSupersetOf(expected),
            string.Join(", ", crashedIn)
        );
    }

    [Fact]
    public async Task Lost_messages_lost_replies_and_late_duplicates_change_nothing()
    {
        await using var cluster = new SimulatedCluster();
        var (clients, late, faults) = (
            new SimulatedClients(cluster, 90),
            new ConcurrentQueue<Message>(),
            new ConcurrentDictionary<(Type, int), bool>()
        );
        var first = await cluster.StartAsync(initialSiloCount: 1);
        await clients.FillAsync();
        cluster.Network = async message =>
        {
            // Each message comes again much later, if only after its partition has gone and come back.
            late.Enqueue(message);
            var fault = Random.Shared.Next(12);
            faults[(message.Content.GetType(), fault)] = true;
            await (fault == 0 ? Task.CompletedTask : message.Deliver());
            await (fault == 2 && late.TryDequeue(out var old) ? old.Deliver() : Task.CompletedTask).ConfigureAwait(
                ConfigureAwaitOptions.SuppressThrowing
            );
            if (fault < 2)
            {
                throw new TimeoutException();
            }
        };

        Type[] kinds = [typeof(Batch), typeof(HandoffStep), typeof(NodeStatus)];
        for (
            var round = 0;
            round < 2 || !kinds.All(kind => Enumerable.Range(0, 3).All(fault => faults.ContainsKey((kind, fault))));
            round++
        )
        {
            await clients.RunDuringAsync(async () =>
            {
                var joined = await cluster.StartAsync();
                await Gate.UntilAsync(() => cluster.IsAtRest(2));
                await first.Administrator.DrainAsync(joined.Node.Self.Id, default);
                await Gate.UntilAsync(() => cluster.IsAtRest(2));
                while (late.TryDequeue(out var old) && old.To.IsAlive && late.Count > 50)
                {
                    await old.Deliver().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                }

                late.Clear();
                joined.Crash();
            });
        }

        await cluster.AssertEachStoreHoldsOnlyItsOwnAsync();
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_change_whose_reply_is_lost_is_not_a_conflict_with_itself(bool ownerRestarts)
    {
        await using var cluster = new SimulatedCluster();
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        var key = Enumerable
            .Range(0, 1000)
            .Select(SimulatedClients.KeyOf)
            .First(key => caller.Node.Keeper.State.Map!.HomeOf(GrainKey.PartitionOf(key)) == owner.Node.Self.Id);

        var created = await WithLostReplyAsync(new Operation(OperationKind.Write, key, [1, 7], Expected: 0));
        var updated = await WithLostReplyAsync(new Operation(OperationKind.Write, key, [1, 7], created.VersionNumber));
        Assert.Equal(updated.Version, (await caller.Node.Parts.Router.ReadAsync(key, default)).Version);

        // An equal value from another writer is not taken for one's own.
        var stale = WithLostReplyAsync(
            new Operation(OperationKind.Write, key, [1, 7], created.VersionNumber),
            OutcomeKind.Conflict
        );
        await (ownerRestarts ? Assert.ThrowsAsync<F2UnavailableException>(() => stale) : (Task)stale);
        await WithLostReplyAsync(new Operation(OperationKind.Clear, key, Expected: updated.VersionNumber));

        // A creation that someone clears before it is sent again does not come back.
        var cleared = WithLostReplyAsync(new Operation(OperationKind.Write, key, [1, 7], Expected: 0), meanwhile: () =>
            owner.Node.Store.DeleteAsync(key).AsTask()
        );
        await (ownerRestarts ? Assert.ThrowsAsync<F2UnavailableException>(() => cleared) : (Task)cleared);
        Assert.Null((await owner.Node.Store.GetAsync(key)).Value);

        async Task<Outcome> WithLostReplyAsync(
            Operation operation,
            OutcomeKind expected = OutcomeKind.Done,
            Func<Task>? meanwhile = null
        )
        {
            var lost = 0;
            cluster.Network = async message =>
            {
                await message.Deliver();
                if (message.Content is Batch { Operations: [{ Kind: not OperationKind.Read }] } && lost++ == 0)
                {
                    await (meanwhile?.Invoke() ?? Task.CompletedTask);
                    if (ownerRestarts)
                    {
                        owner.Crash();
                        owner = await cluster.StartAsync(owner.Remains);
                    }

                    throw new TimeoutException();
                }
            };
            var outcome = await caller.ExecuteAsync(operation);
            Assert.Equal((expected, 2), (outcome.Kind, lost));
            return outcome;
        }
    }

    [Fact]
    public async Task A_partition_that_goes_away_and_comes_back_brings_no_deleted_key_with_it()
    {
        await using var cluster = new SimulatedCluster { Sizing = Tiny.Manual };
        var (a, clients) = (await cluster.StartAsync(initialSiloCount: 1), new SimulatedClients(cluster, 200));
        await clients.FillAsync();
        await a.Node.Store.CompactAsync();

        // A's old copy is kept from being dropped until B is already trying to send the partitions back.
        var (dropping, refusals) = (new TaskCompletionSource(), 0);
        a.Disk.AfterRead = _ =>
            a.Node.Keeper.State.Held(HoldingKind.Garbage).Any() ? dropping.Task : Task.CompletedTask;
        cluster.Network = async message =>
        {
            await message.Deliver();
            Interlocked.Add(ref refusals, message.Content is HandoffStep && message.To == a ? 1 : 0);
        };
        var b = await cluster.StartAsync();
        await Gate.UntilAsync(() => a.Node.Keeper.State.Held(HoldingKind.Garbage).Any());
        var moved = Enumerable
            .Range(0, 200)
            .Where(key =>
                b.Node.Keeper.State.Holdings[GrainKey.PartitionOf(SimulatedClients.KeyOf(key))].Kind
                == HoldingKind.Owned
            )
            .ToList();
        await Task.WhenAll(moved.Select(key => clients.ChangeAsync(key, clear: key % 2 == 0)));
        var drain = a.Administrator.DrainAsync(b.Node.Self.Id, default);
        await Gate.UntilAsync(() => refusals >= 2);
        Assert.False(drain.IsCompleted);

        dropping.SetResult();
        await drain;
        b.Crash();
        await clients.CheckAllAsync();
        await Task.WhenAll(moved.Select(key => clients.ChangeAsync(key, clear: false)));
        Assert.InRange(moved.Count, 50, 150);
    }

    [Fact]
    public async Task Moved_data_is_listed_as_a_transfer_keeps_to_its_rate_and_frees_its_space()
    {
        await using var cluster = new SimulatedCluster { HandoffBytesPerSecond = 1_000_000 };
        var (a, clients) = (
            await cluster.StartAsync(initialSiloCount: 1),
            new SimulatedClients(cluster, 300, valueBytes: 5000)
        );
        await clients.FillAsync();
        Assert.True(a.Disk.UsedBytes > 1_500_000);

        var (copying, clock) = (new Gate(), System.Diagnostics.Stopwatch.StartNew());
        cluster.Network = async message =>
        {
            await (message.Content is HandoffStep { Sequence: 2 } ? copying.PassAsync() : Task.CompletedTask);
            await message.Deliver();
        };
        var b = await cluster.StartAsync();
        await copying.Reached;
        var status = await b.Administrator.GetStatusAsync(default);
        Assert.True(!status.IsBalanced && status.Partitions.All(partition => partition.Owner == a.Node.Self.Id));
        Assert.InRange(status.Partitions.Count(partition => partition.MovingTo == b.Node.Self.Id), 64, 192);
        copying.Open();

        // A slow machine can only make this take longer.
        await b.Administrator.DrainAsync(a.Node.Self.Id, default);
        Assert.True(clock.Elapsed > TimeSpan.FromSeconds(1.3));
        await Gate.UntilAsync(() => cluster.IsAtRest(2) && a.Disk.UsedBytes < 900_000);
        await clients.CheckAllAsync();
    }

    [Fact]
    public async Task A_source_whose_release_may_not_be_on_its_disk_serves_those_partitions_no_more()
    {
        await using var cluster = new SimulatedCluster { OwnerWaitTimeout = TimeSpan.FromMilliseconds(300) };
        var (a, clients) = (await cluster.StartAsync(initialSiloCount: 1), new SimulatedClients(cluster, 60));
        await clients.FillAsync();
        cluster.Network = async message =>
        {
            await message.Deliver();
            a.Disk.Before ??= message.Content is HandoffStep { IsLast: true }
                ? io => _ = io.Kind == IoKind.Sync ? throw new IOException("Input/output error", 5) : 0
                : null;
        };
        var b = await cluster.StartAsync();
        await Gate.UntilAsync(() => a.Node.Store.Engine.Disk.Failure is not null && a.Node.Keeper.IsInDoubt);

        var staged = Enumerable
            .Range(0, 60)
            .Select(SimulatedClients.KeyOf)
            .First(key => b.Node.Keeper.State.Holdings[GrainKey.PartitionOf(key)].Kind == HoldingKind.Staged);
        await Assert.ThrowsAsync<F2UnavailableException>(() => a.Node.Parts.Router.ReadAsync(staged, default).AsTask());

        a.Crash();
        cluster.Network = message => message.Deliver();
        await cluster.StartAsync(a.Disk.AfterKill());
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        Assert.Equal(
            60,
            await cluster
                .Serving.ToAsyncEnumerable()
                .SelectMany(node => node.Node.Store.ScanAsync())
                .CountAsync(record => record.Key.Span[0] == 0)
        );
    }

    [Fact]
    public async Task A_new_store_gets_nothing_while_one_that_has_not_heard_of_it_is_away()
    {
        await using var cluster = new SimulatedCluster();
        var (a, away) = (await cluster.StartAsync(), await cluster.StartAsync());
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        away.Crash();
        var joined = await cluster.StartAsync();
        await Gate.UntilAsync(() => a.Node.Keeper.State.Map!.Stores.Count == 3);
        await Task.Delay(300);
        Assert.Equal(256, joined.Node.Keeper.State.Held(HoldingKind.Nothing).Count());

        await cluster.StartAsync(away.Remains);
        await Gate.UntilAsync(() => cluster.IsAtRest(3));
    }

    [Fact]
    public async Task A_damaged_record_stops_a_drain_with_its_name_and_is_never_handed_over_as_absent()
    {
        await using var cluster = new SimulatedCluster { Sizing = Tiny.Manual };
        var a = await cluster.StartAsync(initialSiloCount: 1);
        await a.Node.Parts.Router.ChangeAsync(
            new Operation(OperationKind.Write, SimulatedClients.KeyOf(1), [1, .. "precious"u8]),
            default
        );
        await a.Node.Store.PushToDiskAsync();
        a.Disk.OnTheWire = (_, bytes) =>
        {
            bytes[Math.Max(0, bytes.IndexOf("precious"u8))] ^= (byte)(bytes.IndexOf("precious"u8) < 0 ? 0 : 1);
            return bytes.Length;
        };
        var b = await cluster.StartAsync();
        Assert.Matches(
            "hot-.* is damaged",
            (
                await Assert.ThrowsAsync<F2StorageException>(() => b.Administrator.DrainAsync(a.Node.Self.Id, default))
            ).Message
        );
        Assert.Empty(b.Node.Keeper.State.Held(HoldingKind.Owned));
    }

    [Fact]
    public async Task Stores_that_start_together_found_one_dataset_and_two_heirs_of_a_lost_store_agree_on_one()
    {
        for (var run = 0; run < 8; run++)
        {
            await using var cluster = new SimulatedCluster();
            cluster.Network = async message =>
            {
                await Task.Delay(Random.Shared.Next(4));
                await message.Deliver();
            };
            var nodes = await Task.WhenAll(Enumerable.Range(0, 4).Select(_ => Task.Run(() => cluster.StartAsync())));
            await Gate.UntilAsync(() => cluster.IsAtRest(4));
            Assert.Single(nodes.DistinctBy(node => node.Node.Keeper.State.Map!.DatasetId));

            nodes[0].Crash();
            await Gate.UntilAsync(() => nodes[1..].All(node => node.Node.Peers.Find(nodes[0].Node.Self.Id) is null));
            var declared = Task.WhenAll(
                nodes[1..]
                    .Select(node => Task.Run(() => node.Administrator.DeclareLostAsync(nodes[0].Node.Self.Id, default)))
            );
            await new SimulatedClients(cluster, 60).RunDuringAsync(async () =>
            {
                await declared;
                await Gate.UntilAsync(() => cluster.IsAtRest(3));
            });
        }
    }

    [Fact]
    public async Task A_late_message_from_a_dead_silo_does_not_keep_its_store_from_being_declared_lost()
    {
        await using var cluster = new SimulatedCluster();
        var survivor = await cluster.StartAsync();
        var victim = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        var lastWord = victim.Node.Self.Status();

        victim.Crash();
        await survivor.Node.Gossip.HearAsync(lastWord);
        await survivor.Administrator.DeclareLostAsync(lastWord.StoreId, default);

        Assert.True(survivor.Node.Keeper.State.Map!.IsLost(lastWord.StoreId));
    }

    /// <summary>Returns what the victim held when it crashed, or null if the handoff ended in fewer steps.</summary>
    private static async Task<HashSet<HoldingKind>?> CrashAtAsync(
        int step,
        bool sourceCrashes,
        F2Durability durability,
        int writers
    )
    {
        await using var cluster = new SimulatedCluster { Durability = durability };
        var (source, clients, steps) = (
            await cluster.StartAsync(initialSiloCount: 1),
            new SimulatedClients(cluster, 90),
            -1
        );
        await clients.FillAsync();
        await source.Node.Store.CheckpointAsync();

        SimulatedNode victim = null;
        HashSet<HoldingKind>? held = null;
        cluster.Network = async message =>
        {
            Step(message.Content is HandoffStep);
            await message.Deliver();
            Step(message.Content is HandoffStep);
        };
        await clients.RunDuringAsync(
            async () =>
            {
                await cluster.StartAsync(beforeJoining: target =>
                    (victim = sourceCrashes ? source : target).Disk.Before = _ => Step(true)
                );
                await Gate.UntilAsync(() =>
                    victim.Remains is not null
                    || (cluster.IsAtRest(2) && Interlocked.Add(ref steps, 1 << 20) - (1 << 20) < step)
                );
                await (victim.Remains is null ? Task.CompletedTask : cluster.StartAsync(victim.Remains));
                await Gate.UntilAsync(() => cluster.IsAtRest(2));
            },
            writers
        );
        await cluster.AssertEachStoreHoldsOnlyItsOwnAsync();
        return held;

        void Step(bool counts)
        {
            if (counts && Interlocked.Increment(ref steps) == step)
            {
                held = [.. victim.Node.Keeper.State.Holdings.Select(holding => holding.Kind)];
                victim.Crash(step);
            }
        }
    }
}
