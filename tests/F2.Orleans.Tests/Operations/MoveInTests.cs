using F2.Orleans.Embedded;
using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;
using StackExchange.Redis;

namespace F2.Orleans.Tests.Operations;

public abstract class MoveInTests : ModeTests
{
    private static readonly string? RedisAddress = Environment.GetEnvironmentVariable("F2_TEST_REDIS");

    private readonly OldStorage _old = new();
    private readonly string _run = $"{Guid.NewGuid():N}";

    public static TheoryData<string> OldProviders =>
        [.. RedisAddress is null ? ["in process"] : new[] { "in process", "Redis" }];

    [ModeTheory]
    [MemberData(nameof(OldProviders))]
    public async Task State_moves_in_when_it_is_read_and_what_is_cleared_never_comes_back(string provider)
    {
        string[] names = ["read", "rewritten", "cleared", "untouched"];
        List<string?> oldETags = [];
        await using (var before = await TestSilo.StartAsync(silo => AddOld(silo, "Default", provider)))
        {
            foreach (var name in names)
            {
                oldETags.Add((await Grain(before, name).Write($"old {name}")).ETag);
            }
        }

        await using (var moving = await StartAsync(provider))
        {
            Assert.True(await Grain(moving, "read").Read() is { Text: "old read", Exists: true });
            Assert.Equal(1, await Grain(moving, "rewritten").Increment());
            await Grain(moving, "cleared").Clear();
            Assert.False((await Grain(moving, "new").Read()).Exists);
            await Grain(moving, "new").Write("new");
            await moving.Storage.CompactAsync();
            await moving.Storage.CompactAsync();
        }

        await using (var restarted = await StartAsync(provider))
        {
            Assert.True(await Grain(restarted, "cleared").Read() is { Text: "default", Exists: false, ETag: null });
            Assert.Equal(
                ["new", "read", "rewritten"],
                await restarted
                    .Storage.ListStatesAsync()
                    .Select(state => state.GrainId.Key.ToString()![_run.Length..])
                    .Order()
                    .ToListAsync()
            );

            var old = restarted.Services.GetRequiredKeyedService<IGrainStorage>("old");
            foreach (var (name, etag) in names.Append("new").Zip(oldETags.Append(null)))
            {
                var state = new GrainState<Note>(new());
                await old.ReadStateAsync("note", Grain(restarted, name).GetGrainId(), state);
                Assert.Equal(
                    (etag, etag is null ? "default" : $"old {name}", 0L),
                    (state.ETag, state.State.Text, state.State.Count)
                );
            }
        }

        await using var after = await StartSiloAsync();
        Assert.Equal("old read", (await Grain(after, "read").Read()).Text);
        Assert.True(await Grain(after, "rewritten").Read() is { Text: "old rewritten", Count: 1 });
        Assert.False((await Grain(after, "untouched").Read()).Exists);
        await Grain(after, "cleared").Clear();
        Assert.True(await Grain(after, "cleared").Write("again") is { Text: "again", Exists: true });
    }

    [ModeFact]
    public async Task A_state_that_only_the_old_provider_has_counts_for_ETags()
    {
        await using var silo = await StartAsync();
        var (storage, id) = (silo.Storage, await OldAsync("a"));

        await Assert.ThrowsAsync<InconsistentStateException>(() =>
            storage.WriteStateAsync("state", id, new GrainState<string>("blind"))
        );
        await Assert.ThrowsAsync<InconsistentStateException>(async () =>
            await storage.ClearStateAsync("state", await OldAsync("b"), new GrainState<string>())
        );
        await storage.ClearStateAsync("state", await OldAsync("c"), new GrainState<string>("", "*"));
        var stale = await ReadAsync(storage, id);
        await storage.ClearStateAsync("state", id, await ReadAsync(storage, id));

        Assert.Equal("old", stale.State);
        Assert.Null(
            (
                await Assert.ThrowsAsync<InconsistentStateException>(() => storage.WriteStateAsync("state", id, stale))
            ).StoredEtag
        );
        Assert.False((await ReadAsync(storage, GrainId.Create("direct", "c"))).RecordExists);
        var creations = await Task.WhenAll(
            Enumerable
                .Range(0, 20)
                .Select(i =>
                    Record.ExceptionAsync(() =>
                        Task.Run(() => storage.WriteStateAsync("state", id, new GrainState<string>($"{i}")))
                    )
                )
        );
        Assert.Equal(19, creations.Count(failure => failure is InconsistentStateException));
        Assert.Equal($"{Array.IndexOf(creations, null)}", (await ReadAsync(storage, id)).State);
    }

    [ModeFact]
    public async Task A_clear_during_a_slow_read_of_the_old_provider_wins()
    {
        await using var silo = await StartAsync();
        var (id, gate) = (await OldAsync("a"), new Gate());
        _old.AfterRead = gate.PassAsync;
        var reading = ReadAsync(silo.Storage, id);
        await gate.Reached;

        await silo.Storage.ClearStateAsync("state", id, new GrainState<string>("", "*"));
        await silo.Storage.CompactAsync();
        gate.Open();

        Assert.False((await reading).RecordExists);
    }

    [ModeFact]
    public async Task While_the_old_provider_is_down_its_state_is_not_taken_for_empty_and_what_has_moved_is_served()
    {
        await using var silo = await StartAsync();
        var (moved, waiting) = (await OldAsync("a"), await OldAsync("b"));
        await ReadAsync(silo.Storage, moved);
        _old.AfterRead = () => throw new TimeoutException();

        await Assert.ThrowsAsync<TimeoutException>(() => ReadAsync(silo.Storage, waiting));
        await silo.Storage.WriteStateAsync("state", moved, await ReadAsync(silo.Storage, moved));
    }

    [ModeFact]
    public async Task In_a_cluster_a_clear_holds_on_every_silo_even_if_its_own_has_dropped_the_option_and_after_its_partition_has_moved()
    {
        await using var cluster = await NewCluster(2, (silo, directory) =>
            {
                AddOld(silo, "old", "in process");
                Mode.AddStorage(silo, options => options.MoveInFrom = directory == Root["a"] ? null : "old");
            })
            .StartAsync("a", "b");
        await cluster.UntilBalancedAsync("a", 2);
        var ids = await Task.WhenAll(Enumerable.Range(0, 60).Select(key => OldAsync($"{key}")));
        foreach (var id in ids[..20])
        {
            await cluster.Storage("a").ClearStateAsync("state", id, await ReadAsync(cluster.Storage("b"), id));
        }

        // The silo that still has the option is away while the other clears keys of its own.
        var a = cluster.Storage("a").Node;
        var own = ids[20..].Where(id => a.Ownership.ServedEpoch(GrainKey.PartitionOf(id)) is not null).ToList();
        Assert.NotEmpty(own);
        await StopSiloWithOptionAsync(cluster);
        await Task.WhenAll(
            own.Select(id => cluster.Storage("a").ClearStateAsync("state", id, new GrainState<string>()))
        );
        await cluster.StartAsync("b");
        await cluster.StartAsync("c");
        await cluster.UntilBalancedAsync("a", 3);

        var states = await Task.WhenAll(ids.Select(id => ReadAsync(cluster.Storage("c"), id)));
        Assert.Equal(
            ids.Select((id, key) => key >= 20 && !own.Contains(id)),
            states.Select(state => state.RecordExists)
        );
    }

    private protected abstract Task StopSiloWithOptionAsync(TestCluster cluster);

    private static async Task<GrainState<string>> ReadAsync(F2GrainStorage storage, GrainId id)
    {
        var state = new GrainState<string>();
        await storage.ReadStateAsync("state", id, state);
        return state;
    }

    private INoteGrain Grain(TestSilo silo, string name) => silo.Client.GetGrain<INoteGrain>(_run + name);

    private async Task<GrainId> OldAsync(string key)
    {
        await ((IGrainStorage)_old).WriteStateAsync(
            "state",
            GrainId.Create("direct", key),
            new GrainState<string>("old")
        );
        return GrainId.Create("direct", key);
    }

    private Task<TestSilo> StartAsync(string provider = "in process") =>
        StartSiloAsync(options => options.MoveInFrom = "old", silo => AddOld(silo, "old", provider));

    private ISiloBuilder AddOld(ISiloBuilder silo, string name, string provider) =>
        provider == "Redis"
            ? silo.AddRedisGrainStorage(name, options =>
                options.ConfigurationOptions = ConfigurationOptions.Parse(RedisAddress!)
            )
            : silo.ConfigureServices(services =>
                global::Orleans.Runtime.Hosting.StorageProviderExtensions.AddGrainStorage(services, name, (_, _) =>
                    _old
                )
            );

    public sealed class Embedded : MoveInTests
    {
        private protected override async Task StopSiloWithOptionAsync(TestCluster cluster)
        {
            var a = (EmbeddedNode)cluster.Storage("a").Node;
            await Gate.UntilAsync(() => a.Keeper.State.Map!.Stores.Values.Any(store => store.HasMovedIn));
            await cluster.StopAsync("b");
            await Gate.UntilAsync(() => !a.Peers.All.Any());
        }
    }

    public sealed class OverPostgreSql : MoveInTests, IOverPostgreSql
    {
        private protected override Task StopSiloWithOptionAsync(TestCluster cluster) => cluster.StopAsync("b");
    }
}
