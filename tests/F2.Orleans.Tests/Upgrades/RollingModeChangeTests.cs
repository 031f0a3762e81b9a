using F2.Orleans.Tests.PostgreSql;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Orleans.Tests.Upgrades;

/// <summary>
/// Embedded silos of release 0.1.0, as processes, that are restarted over PostgreSQL one at a time. The new silos run
/// in the test's own process, which lacks the grain class, so their provider is called directly.
/// </summary>
public sealed class RollingModeChangeTests
{
    private const int Stores = 3;
    private const string StateName = "count";

    private static readonly TimeSpan StatusPause = TimeSpan.FromMilliseconds(50);

    [ReleaseFact(needsPostgreSql: true)]
    public async Task A_cluster_of_the_release_moves_in_while_both_modes_take_writes_and_cannot_go_back_by_accident()
    {
        using var root = new TempDirectory();
        await using var database = await TestDatabase.CreateAsync();
        await using (var cluster = new LoopbackCluster())
        {
            // The release founds a dataset only when every silo answers, which takes the grain service.
            var primary = await cluster.StartSiloAsync(silo =>
                silo.AddF2GrainStorage("other", options => options.DataDirectory = root["other"])
            );
            using var first = new SiloProcess(Builds.Release!, root["first"], cluster);
            using var second = new SiloProcess(Builds.Release!, root["second"], cluster);
            using var third = new SiloProcess(Builds.Release!, root["third"], cluster);
            SiloProcess[] embedded = [first, second, third];
            await UntilReadyAsync(embedded, primary);

            var load = new CounterLoad(primary.GetRequiredService<IGrainFactory>());
            await load.IncrementAllAsync(load.CallGrainAsync);
            foreach (var old in embedded)
            {
                await old.StopAsync();
                var storage = await StartOverPostgreSqlAsync(cluster, database, old.DataDirectory);
                var moved = await ListMovedAsync(database);
                await load.IncrementAllAsync(key =>
                    moved.Contains(key) ? IncrementAsync(storage, key) : load.CallGrainAsync(key)
                );
            }

            Assert.Equal(CounterLoad.Counters, (await ListMovedAsync(database)).Count);
        }

        await AssertReleaseRefusesAsync(root["first"]);
        Array.ForEach(Directory.GetFiles(root["first"], "*-*.f2"), File.Delete);
        await AssertReleaseRefusesAsync(root["first"]);
    }

    private static async Task UntilReadyAsync(SiloProcess[] silos, IServiceProvider primary)
    {
        foreach (var silo in silos)
        {
            await silo.UntilStartedAsync();
        }

        foreach (var silo in silos)
        {
            await Gate.UntilAsync(async () =>
            {
                await Task.Delay(StatusPause);
                return await silo.AskAsync("status") == $"balanced over {Stores}";
            });
        }

        var manifests = primary.GetRequiredService<IClusterManifestProvider>();
        await Gate.UntilAsync(() => manifests.Current.Silos.Count > Stores);
    }

    private static async Task<IGrainStorage> StartOverPostgreSqlAsync(
        LoopbackCluster cluster,
        TestDatabase database,
        string directory
    )
    {
        var services = await cluster.StartSiloAsync(silo =>
            silo.AddF2PostgreSqlGrainStorage(options =>
            {
                options.ConnectionString = database.ConnectionString;
                options.DataDirectory = directory;
            })
        );
        return services.GetRequiredService<IGrainStorage>();
    }

    private static async Task<HashSet<int>> ListMovedAsync(TestDatabase database)
    {
        var keys = await database.QueryAsync("SELECT grain_key FROM f2.grain_state", row => row.GetString(0));
        return [.. keys.Select(key => Convert.ToInt32(key, fromBase: 16))];
    }

    private static async Task<long> IncrementAsync(IGrainStorage storage, int key)
    {
        var id = GrainId.Create(GrainType.Create("counter"), GrainIdKeyExtensions.CreateIntegerKey(key));
        var count = new GrainState<long>();
        await storage.ReadStateAsync(StateName, id, count);
        count.State++;
        await storage.WriteStateAsync(StateName, id, count);
        return count.State;
    }

    private static async Task AssertReleaseRefusesAsync(string directory)
    {
        await using var alone = new LoopbackCluster();
        using var silo = new SiloProcess(Builds.Release!, directory, alone);

        var refusal = await Assert.ThrowsAsync<InvalidOperationException>(silo.UntilStartedAsync);

        Assert.Contains("PostgreSQL", refusal.Message);
    }
}
