using F2.Orleans.Records;
using F2.TestProcess;

namespace F2.Orleans.Tests.Clusters;

/// <summary>Three silos, of which some stop, die, come back, or never do.</summary>
public sealed class OutageTests : IDisposable
{
    private static readonly string[] Three = ["a", "b", "c"];

    private readonly TempDirectory _root = new();
    private readonly Tallies _tallies = new(48);

    public void Dispose() => _root.Dispose();

    [Fact]
    public async Task No_count_is_lost_or_repeated_through_a_rolling_restart_and_kills_under_load()
    {
        await using var cluster = await new TestCluster(_root).StartAsync(Three);
        foreach (var (name, kill) in new[] { ("a", false), ("b", false), ("c", false), ("a", true), ("b", true) })
        {
            var grains = cluster.Grains(name == "c" ? "a" : "c");
            await _tallies.RunDuringAsync(
                () => grains,
                async () =>
                {
                    await (kill ? cluster.KillAsync(name) : cluster.StopAsync(name));
                    await cluster.StartAsync(name);
                }
            );
        }
    }

    [Fact]
    public async Task Calls_wait_through_a_short_restart()
    {
        await using var cluster = await new TestCluster(_root, ownerWaitSeconds: 100).StartAsync(Three);
        var states = await WriteAllAsync(cluster.Storage("a"));
        await cluster.KillAsync("b");

        var writes = Task.WhenAll(
            states.Select(state => cluster.Storage("a").WriteStateAsync("state", state.Key, state.Value))
        );
        await cluster.StartAsync("b");
        await writes;
    }

    [Theory]
    [InlineData("c", "b", "a")]
    [InlineData("empty", "b", "a", "c")]
    public async Task A_full_restart_works_in_any_order_without_the_membership_table(params string[] order)
    {
        await using (var cluster = await new TestCluster(_root).StartAsync(Three))
        {
            await _tallies.IncrementAllAsync(cluster.Grains("a"));
        }

        await using var restarted = await new TestCluster(_root, ownerWaitSeconds: 1).StartAsync(order[0]);
        var failures = await Task.WhenAll(
            Enumerable.Range(0, 48).Select(key => _tallies.TryIncrementAsync(restarted.Grains(order[0]), key))
        );
        Assert.All(failures.OfType<Exception>(), failure =>
            Assert.IsType<F2UnavailableException>(failure.GetBaseException())
        );
        Assert.Equal(
            order[0] == "empty",
            failures.All(failure => failure?.GetBaseException().Message.Contains("has no dataset yet") == true)
        );

        var grains = restarted.Grains(order[0]);
        await _tallies.RunDuringAsync(
            () => grains,
            async () =>
            {
                foreach (var name in order[1..])
                {
                    await restarted.StartAsync(name);
                }

                await restarted.UntilBalancedAsync(order[0], order.Length);
            }
        );
    }

    [Fact]
    public async Task A_missing_store_is_named_spares_the_others_and_is_empty_only_once_it_is_declared_lost()
    {
        await using var cluster = await new TestCluster(_root, ownerWaitSeconds: 10).StartAsync(Three);
        await cluster.UntilBalancedAsync("a", 3);
        var (storage, lost) = (cluster.Storage("a"), cluster.Storage("c").StoreId);
        var states = await WriteAllAsync(storage);
        var before = await storage.GetClusterStatusAsync();
        await cluster.KillAsync("c");

        await Task.WhenAll(
            states.Keys.Select(async id =>
            {
                var failure = await Record.ExceptionAsync(() =>
                    storage.ReadStateAsync("state", id, new GrainState<string>())
                );
                Assert.Equal(WasOnLostDisk(id), failure is not null);
                Assert.True(
                    failure is null
                        || (
                            failure is F2UnavailableException
                            && failure.Message.Contains($"store {lost} (")
                            && failure.Message.Contains(_root["c"])
                        ),
                    $"{failure}"
                );
            })
        );
        Assert.Null((await storage.GetClusterStatusAsync()).Stores.Single(store => store.Id == lost).Silo);

        await cluster.Storage("b").DeclareLostAsync(lost);
        await cluster.UntilBalancedAsync("a", 2);
        foreach (var (id, state) in states)
        {
            var read = new GrainState<string>();
            await storage.ReadStateAsync("state", id, read);
            Assert.Equal(WasOnLostDisk(id) ? null : state.ETag, read.ETag);
        }

        bool WasOnLostDisk(GrainId id) => before.Partitions[GrainKey.PartitionOf(id)].Owner == lost;
    }

    private static async Task<Dictionary<GrainId, GrainState<string>>> WriteAllAsync(F2GrainStorage storage)
    {
        var states = Enumerable
            .Range(0, 60)
            .ToDictionary(key => GrainId.Create("direct", $"{key}"), key => new GrainState<string>($"{key}"));
        await Task.WhenAll(states.Select(state => storage.WriteStateAsync("state", state.Key, state.Value)));
        return states;
    }
}
