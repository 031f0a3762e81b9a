using F2.Orleans.Placement;
using F2.Orleans.Records;
using F2.TestProcess;
using Orleans.Runtime.Placement;
using Orleans.Storage;
using Orleans.Transactions;

namespace F2.Orleans.Tests.Clusters;

/// <summary>Three silos, each on its own directory, doing what grains do.</summary>
public abstract class ClusterTests : ModeTests
{
    private static readonly string[] Three = ["a", "b", "c"];

    [ModeFact]
    public async Task A_grain_finds_its_state_wherever_it_wakes_or_moves_and_one_of_several_writers_wins()
    {
        await using var cluster = await NewCluster().StartAsync(Three);
        await cluster.UntilHintsWorkAsync();
        await cluster.Cluster.InitializeClientAsync();
        var grain = cluster.Grains("a").GetGrain<INoteGrain>("traveller");
        var last = await grain.Write("start");
        foreach (
            var silo in Three
                .Concat(Three)
                .Select(name => cluster[name].SiloAddress)
                .Where(silo => !silo.Equals(SiloOf(cluster, grain)))
        )
        {
            await cluster.Cluster.MigrateAsync(grain, silo);
            var moved = await grain.Read();
            Assert.Equal((last.Count, last.ETag, silo), (moved.Count, moved.ETag, SiloOf(cluster, grain)));
            Assert.Equal(last.Count + 1, await grain.Increment());
            last = await grain.Read();
        }

        for (var key = 0; key < 18; key++)
        {
            var written = await OnSiloAsync(Three[key % 3], $"{key}", grain => grain.Write($"text {key}"));
            await cluster.Cluster.DeactivateAsync(cluster.Grains("a").GetGrain<INoteGrain>($"{key}"));
            var woken = await OnSiloAsync(Three[(key + 1) % 3], $"{key}", grain => grain.Read());
            Assert.Equal(written with { Activation = woken.Activation }, woken);
        }

        for (var key = 0; key < 30; key++)
        {
            string? etag = null;
            for (var round = 0; round < 2; round++)
            {
                var (id, states) = (
                    GrainId.Create("contested", $"{key}"),
                    Array.ConvertAll(Three, _ => new GrainState<string>("the same from each", etag))
                );
                var failures = await Task.WhenAll(
                    Three.Select(
                        (name, i) =>
                            Record.ExceptionAsync(() => cluster.Storage(name).WriteStateAsync("state", id, states[i]))
                    )
                );
                etag = states[Array.IndexOf(failures, null)].ETag;
                Assert.Equal(
                    [etag, etag],
                    failures
                        .OfType<Exception>()
                        .Select(failure => Assert.IsType<InconsistentStateException>(failure).StoredEtag)
                );
            }
        }

        async Task<NoteView> OnSiloAsync(string name, string key, Func<INoteGrain, Task<NoteView>> call)
        {
            RequestContext.Set(IPlacementDirector.PlacementHintKey, cluster[name].SiloAddress);
            var grain = cluster.Grains(name).GetGrain<INoteGrain>(key);
            var view = await call(grain);
            Assert.Equal(cluster[name].SiloAddress, SiloOf(cluster, grain));
            return view;
        }
    }

    [ModeFact]
    public async Task With_F2_placement_a_grain_is_where_its_state_is_unless_a_hint_says_otherwise()
    {
        await using var cluster = await NewCluster(configure: (silo, _) => silo.UseF2Placement()).StartAsync(Three);
        await cluster.UntilHintsWorkAsync();
        await cluster.UntilBalancedAsync("a", 3);
        var status = await cluster.Storage("a").GetClusterStatusAsync();
        Assert.All(status.Stores, store =>
            Assert.InRange(status.Partitions.Count(partition => partition.Owner == store.Id), 40, 130)
        );
        for (var key = 0; key < 30; key++)
        {
            IAddressable[] grains =
            [
                cluster.Grains("a").GetGrain<INoteGrain>($"{key}"),
                cluster.Grains("a").GetGrain<IPlacedGrain>(key),
            ];
            await Task.WhenAll(((INoteGrain)grains[0]).Increment(), ((IPlacedGrain)grains[1]).Wake());
            Assert.All(grains, grain =>
                Assert.Equal(
                    status
                        .Stores.Single(store =>
                            store.Id == status.Partitions[GrainKey.PartitionOf(grain.GetGrainId())].Owner
                        )
                        .Silo,
                    SiloOf(cluster, grain)
                )
            );

            var hinted = cluster.Grains("a").GetGrain<INoteGrain>($"hinted {key}");
            RequestContext.Set(IPlacementDirector.PlacementHintKey, cluster["b"].SiloAddress);
            await hinted.Increment();
            RequestContext.Clear();
            Assert.Equal(cluster["b"].SiloAddress, SiloOf(cluster, hinted));
        }

        var misplaced = await Assert.ThrowsAnyAsync<Exception>(cluster.Grains("a").GetGrain<IMisplacedGrain>(0).Wake);
        Assert.Contains("F2 grain storage 'nowhere'", misplaced.ToString());
    }

    [ModeTheory]
    [InlineData("a")]
    [InlineData("a", "b", "c")]
    public async Task Last_words_are_kept_when_one_silo_stops_and_when_all_do(params string[] stopping)
    {
        await using (var cluster = await NewCluster().StartAsync(Three))
        {
            await cluster.UntilHintsWorkAsync();
            RequestContext.Set(
                IPlacementDirector.PlacementHintKey,
                stopping.Length == 1 ? cluster["a"].SiloAddress : null
            );
            await Task.WhenAll(
                Enumerable
                    .Range(0, 150)
                    .Select(i => cluster.Grains("b").GetGrain<INoteGrain>($"{i}").SetWhenDeactivated($"bye {i}"))
            );
            RequestContext.Clear();

            // A grain elsewhere would say its last words after the silo with its state has gone.
            Assert.All(Enumerable.Range(0, stopping.Length == 1 ? 150 : 0), i =>
                Assert.Equal(
                    cluster["a"].SiloAddress,
                    SiloOf(cluster, cluster.Grains("b").GetGrain<INoteGrain>($"{i}"))
                )
            );
            await cluster.StopAsync(stopping);
        }

        await using var restarted = await NewCluster().StartAsync(Three);
        for (var i = 0; i < 150; i++)
        {
            Assert.Equal($"bye {i}", (await restarted.Grains("a").GetGrain<INoteGrain>($"{i}").Read()).Text);
        }
    }

    [ModeFact]
    public async Task Subscriptions_and_transactions_work_across_silos_and_a_restart()
    {
        await using (var cluster = await NewCluster(configure: Configure).StartAsync(Three))
        {
            for (var i = 0; i < 6; i++)
            {
                await cluster.Grains("a").GetGrain<IListenerGrain>($"{i}").Subscribe($"topic {i}");
                await cluster.Grains("b").GetGrain<IAccountGrain>($"{i}").Add(100);
            }

            for (var i = 1; i < 6; i++)
            {
                await cluster.Grains("c").GetGrain<ITellerGrain>($"{i}").Transfer($"{i}", "0", 10 * i);
                await Assert.ThrowsAsync<OrleansTransactionAbortedException>(() =>
                    cluster.Grains("c").GetGrain<ITellerGrain>($"{i}").Transfer($"{i}", "0", 100)
                );
            }
        }

        await using var restarted = await NewCluster(configure: Configure).StartAsync(Three);
        for (var i = 0; i < 6; i++)
        {
            Assert.Equal(
                i == 0 ? 250 : 100 - (10 * i),
                await restarted.Grains("a").GetGrain<IAccountGrain>($"{i}").Balance()
            );
            await restarted.Grains("b").GetGrain<IListenerGrain>("publisher").Publish($"topic {i}", $"news {i}");
            await Gate.UntilAsync(async () =>
                await restarted.Grains("c").GetGrain<IListenerGrain>($"{i}").Heard() == $"news {i}"
            );
        }

        void Configure(ISiloBuilder silo, string directory)
        {
            silo.UseTransactions().AddMemoryStreams(ListenerGrain.Streams);
            Mode.AddStorage(
                silo,
                options =>
                {
                    options.DataDirectory = $"{directory}-pubsub";
                    Mode.ExpectSilos(options, 3);
                },
                "PubSubStore"
            );
        }
    }

    private static SiloAddress SiloOf(TestCluster cluster, IAddressable grain) =>
        cluster.Cluster.TryGetGrainContext(grain.GetGrainId(), out var context) ? context.Address.SiloAddress : null;

    public sealed class Embedded : ClusterTests
    {
        [Fact]
        public async Task A_single_silo_grows_into_a_cluster_that_shrinks_again_with_no_call_failing()
        {
            var tallies = new Tallies(60);
            await using (var single = await NewCluster(initialSiloCount: 1).StartAsync("a"))
            {
                await tallies.IncrementAllAsync(single.Grains("a"));
            }

            await using var cluster = await NewCluster().StartAsync("a");
            var grains = cluster.Grains("a");
            await tallies.RunDuringAsync(
                () => grains,
                async () =>
                {
                    await cluster.StartAsync("b", "c");
                    await cluster.UntilBalancedAsync("a", 3);
                    await cluster.Storage("c").DrainAsync(cluster.Storage("b").StoreId);
                }
            );
            Assert.Equal(0, tallies.Errors);

            await Assert.ThrowsAsync<InvalidOperationException>(() =>
                cluster.Storage("a").DeclareLostAsync(cluster.Storage("c").StoreId)
            );
            await Assert.ThrowsAsync<ArgumentException>(() => cluster.Storage("a").DrainAsync(Guid.NewGuid()));
            await tallies.RunDuringAsync(
                () => grains,
                async () =>
                {
                    await cluster.StopAsync("b");
                    await cluster.Storage("c").DrainAsync(cluster.Storage("c").StoreId);
                    await cluster.StopAsync("c");
                }
            );
            Assert.Contains(
                "No other store",
                (
                    await Assert.ThrowsAsync<InvalidOperationException>(() =>
                        cluster.Storage("a").DrainAsync(cluster.Storage("a").StoreId)
                    )
                ).Message
            );
            Assert.True((await cluster.Storage("a").GetClusterStatusAsync()).IsBalanced);
        }
    }

    public sealed class OverPostgreSql : ClusterTests, IOverPostgreSql
    {
        [ModeFact]
        public async Task A_single_silo_grows_into_a_cluster_with_no_call_failing_and_shrinks_again_without_a_drain()
        {
            var tallies = new Tallies(60);
            await using var cluster = await NewCluster().StartAsync("a");
            var grains = cluster.Grains("a");
            await tallies.RunDuringAsync(
                () => grains,
                async () =>
                {
                    await cluster.StartAsync("b", "c");
                    await cluster.UntilBalancedAsync("a", 3);
                }
            );
            Assert.Equal(0, tallies.Errors);

            await tallies.RunDuringAsync(
                () => grains,
                async () =>
                {
                    await cluster.StopAsync("b");
                    await cluster.StopAsync("c");
                }
            );
            await cluster.UntilBalancedAsync("a", 1);
        }

        [ModeFact]
        public async Task A_cluster_scales_to_zero_and_comes_back_on_empty_directories_with_its_ETags()
        {
            var keys = Enumerable.Range(0, 200).Select(key => $"{key}").ToList();
            string[] etags;
            await using (var cluster = await NewCluster().StartAsync(Three))
            {
                etags = await Task.WhenAll(keys.Select(key => cluster.Storage("a").PutAsync(key, $"text {key}")));
            }

            // Otherwise the next silo would wait for a lease to end.
            Assert.Equal(
                0,
                await Mode.Database.ScalarAsync<long>("SELECT count(*) FROM f2.session WHERE ended_at IS NULL")
            );

            await using var next = await NewCluster().StartAsync("d", "e");
            var states = await Task.WhenAll(keys.Select(next.Storage("e").GetAsync));
            Assert.Equal(keys.Select(key => $"text {key}"), states.Select(state => state.State));
            Assert.Equal(etags, states.Select(state => state.ETag));
        }
    }
}

public interface IPlacedGrain : IGrainWithIntegerKey
{
    Task Wake();
}

public interface IMisplacedGrain : IGrainWithIntegerKey
{
    Task Wake();
}

[F2Placement]
public sealed class PlacedGrain : Grain, IPlacedGrain
{
    public Task Wake() => Task.CompletedTask;
}

[F2Placement("nowhere")]
public sealed class MisplacedGrain : Grain, IMisplacedGrain
{
    public Task Wake() => Task.CompletedTask;
}
