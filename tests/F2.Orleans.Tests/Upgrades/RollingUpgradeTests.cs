using System.Globalization;
using System.Text;
using F2.Orleans.Records;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.Upgrades;

/// <summary>
/// Silos of release 0.1.0 and of this build, as processes in one cluster. A silo in the test's own process holds the
/// membership table and makes the grain calls, so that every silo with a store can be replaced.
/// </summary>
public sealed class RollingUpgradeTests(ITestOutputHelper output) : IAsyncLifetime, IDisposable
{
    private const int Stores = 3;

    /// <summary>Each question polls the whole cluster, so asking without a pause would starve the handoffs.</summary>
    private static readonly TimeSpan StatusPause = TimeSpan.FromMilliseconds(50);

    private readonly TempDirectory _root = new();
    private readonly LoopbackCluster _cluster = new();
    private readonly List<SiloProcess> _running = [];
    private IServiceProvider _primary = null!;
    private CounterLoad _load = null!;

    public async Task InitializeAsync()
    {
        // The release founds a dataset only when every silo answers, which takes the grain service.
        _primary = await _cluster.StartSiloAsync(silo =>
            silo.AddF2GrainStorage("other", options => options.DataDirectory = _root["other"])
        );
        _load = new CounterLoad(_primary.GetRequiredService<IGrainFactory>());
    }

    public async Task DisposeAsync()
    {
        _running.ForEach(silo => silo.Dispose());
        await _cluster.DisposeAsync();
    }

    public void Dispose() => _root.Dispose();

    [ReleaseFact]
    public async Task A_cluster_of_the_release_is_upgraded_one_silo_at_a_time_under_load()
    {
        var directories = Enumerable.Range(0, Stores).Select(number => _root[$"{number}"]);
        var old = await Task.WhenAll(directories.Select(directory => StartAsync(Builds.Release!, directory)));
        await UntilBalancedAsync();
        await UntilCountersCanBePlacedAsync();
        await StepAsync("count on the release", () => Task.CompletedTask);

        SiloProcess first = null!;
        await StepAsync("replace the first", async () => first = await ReplaceAsync(old[0]));
        await StepAsync("list and back up from this build", () => ListAndBackUpAsync(first, peer: old[1]));
        await StepAsync("list and back up from the release", () => ListAndBackUpAsync(old[1], peer: first));
        await StepAsync("add and drain a store of the release", () => JoinAndDrainAsync(Builds.Release!, first));

        await StepAsync("replace the second", () => ReplaceAsync(old[1]));
        await StepAsync("add and drain a store of this build", () => JoinAndDrainAsync(Builds.Current, old[2]));

        await StepAsync("replace the third", () => ReplaceAsync(old[2]));
        await StepAsync("list and back up after the upgrade", () => ListAndBackUpAsync(first, peer: _running[^1]));
        await Task.WhenAll(_running.Select(silo => silo.StopAsync()));
        await AssertReleaseRefusesAsync(first.DataDirectory);
    }

    private static async Task AssertReleaseRefusesAsync(string directory)
    {
        await using var alone = new LoopbackCluster();
        using var silo = new SiloProcess(Builds.Release!, directory, alone);

        var refusal = await Assert.ThrowsAsync<InvalidOperationException>(silo.UntilStartedAsync);

        Assert.Contains("has format version 3 ", refusal.Message);
    }

    /// <summary>The highest count of each counter in the backups of a cluster.</summary>
    private static async Task<long[]> ReadCountsAsync(string backups)
    {
        var counts = new long[CounterLoad.Counters];
        foreach (var backup in Directory.GetDirectories(backups))
        {
            using var restored = new TempDirectory();
            await F2Store.RestoreAsync(backup, restored.Path);
            await using var store = await F2Store.OpenAsync(new() { DataDirectory = restored.Path });
            await foreach (var record in store.ScanAsync().Where(record => GrainKey.IsOfGrain(record.Key.Span)))
            {
                var key = GrainKey.Decode(record.Key.Span).GrainId.GetIntegerKey();
                var json = Encoding.UTF8.GetString(StoredValue.Parse(record.Value).Payload.Span);
                counts[key] = Math.Max(counts[key], long.Parse(json, CultureInfo.InvariantCulture));
            }
        }

        return counts;
    }

    private async Task StepAsync(string name, Func<Task> work)
    {
        output.WriteLine($"{DateTime.UtcNow:HH:mm:ss} {name}, after {_load.Acknowledged.Sum()} writes");
        await _load.RunDuringAsync(work);
    }

    private async Task<SiloProcess> StartAsync(string build, string directory)
    {
        var silo = new SiloProcess(build, directory, _cluster);
        _running.Add(silo);
        await silo.UntilStartedAsync();
        return silo;
    }

    private async Task StopAsync(SiloProcess silo)
    {
        await silo.StopAsync();
        _running.Remove(silo);
        silo.Dispose();
    }

    private async Task UntilBalancedAsync()
    {
        foreach (var silo in _running)
        {
            await Gate.UntilAsync(async () =>
            {
                await Task.Delay(StatusPause);
                return await silo.AskAsync("status") == $"balanced over {_running.Count}";
            });
        }
    }

    private Task UntilCountersCanBePlacedAsync() =>
        Gate.UntilAsync(() => _primary.GetRequiredService<IClusterManifestProvider>().Current.Silos.Count > Stores);

    private async Task<SiloProcess> ReplaceAsync(SiloProcess old)
    {
        await StopAsync(old);
        var upgraded = await StartAsync(Builds.Current, old.DataDirectory);
        Assert.Equal(old.StoreId, upgraded.StoreId);
        await UntilBalancedAsync();
        return upgraded;
    }

    /// <summary>The new store takes partitions from stores of both builds, and gives them back.</summary>
    private async Task JoinAndDrainAsync(string build, SiloProcess asked)
    {
        var joined = await StartAsync(build, _root[$"{Guid.NewGuid()}"]);
        await UntilBalancedAsync();
        Assert.Equal("drained", await asked.AskAsync($"drain {joined.StoreId}"));
        await StopAsync(joined);
        await UntilBalancedAsync();
    }

    private async Task ListAndBackUpAsync(SiloProcess asked, SiloProcess peer)
    {
        Assert.Equal(string.Join(' ', Enumerable.Range(0, CounterLoad.Counters)), await asked.AskAsync("list"));

        using var backups = new TempDirectory();
        var acknowledged = _load.Acknowledged;
        Assert.Equal($"backed up {Stores}", await asked.AskAsync($"backup {backups.Path}"));
        Assert.All(await ReadCountsAsync(backups.Path), (count, key) => Assert.True(count >= acknowledged[key]));

        // Only the peer fails, so its exception has to cross from one build to the other.
        using var occupied = new TempDirectory();
        Directory.CreateDirectory(occupied[$"{peer.StoreId}"]);
        await File.WriteAllTextAsync(occupied[$"{peer.StoreId}/notes.txt"], "someone else's");
        Assert.Equal($"{F2StorageError.Occupied}", await asked.AskAsync($"backup {occupied.Path}"));
    }
}
