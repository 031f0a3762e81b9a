using System.Collections.Concurrent;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Orleans.Configuration;
using Orleans.TestingHost;

namespace F2.Orleans.Tests.Clusters;

/// <summary>
/// TestingHost silos on named directories. Each instance has a membership table of its own, so a new one is a restart
/// with the table erased.
/// </summary>
internal sealed class TestCluster : IAsyncDisposable
{
    private readonly ConcurrentQueue<string> _starting = new();
    private readonly ConcurrentDictionary<string, string> _directoryOfSilo = new();
    private readonly InProcessTestCluster _cluster;

    public TestCluster(
        TempDirectory root,
        int initialSiloCount = 3,
        Action<ISiloBuilder, string>? configure = null,
        double ownerWaitSeconds = 20,
        TestMode? mode = null
    )
    {
        mode ??= TestMode.Embedded;
        var builder = new InProcessTestClusterBuilder(0);
        (builder.Options.ServiceId, builder.Options.ConfigureFileLogging, builder.Options.InitializeClientOnDeploy) = (
            "tests",
            false,
            false
        );
        builder.ConfigureHost(host => host.Logging.ClearProviders().AddProvider(Log).SetMinimumLevel(LogLevel.Warning));
        builder.ConfigureSilo(
            (silo, host) =>
            {
                var name = _directoryOfSilo[silo.SiloName] = _starting.TryDequeue(out var next)
                    ? next
                    : throw new InvalidOperationException();
                mode.AddStorage(host, options =>
                {
                    options.DataDirectory = root[name];
                    options.OwnerWaitTimeout = TimeSpan.FromSeconds(ownerWaitSeconds);
                    options.MemoryBudgetBytes = 16 << 20;
                    mode.ExpectSilos(options, initialSiloCount);
                });
                host.Configure<ClusterMembershipOptions>(options =>
                    (options.ProbeTimeout, options.TableRefreshTimeout) = (
                        TimeSpan.FromSeconds(5),
                        TimeSpan.FromSeconds(1)
                    )
                );
                configure?.Invoke(host, root[name]);
            }
        );
        _cluster = builder.Build();
    }

    public RecordingLogger Log { get; } = new();

    public InProcessTestCluster Cluster => _cluster;

    public InProcessSiloHandle this[string name] =>
        _cluster.Silos.Single(silo => silo.IsActive && _directoryOfSilo[silo.Name] == name);

    /// <summary>Calls grains from inside a silo, so that tests need no client whose gateways come and go.</summary>
    public IGrainFactory Grains(string name) => this[name].ServiceProvider.GetRequiredService<IGrainFactory>();

    public F2GrainStorage Storage(string name) => this[name].ServiceProvider.GetRequiredService<F2GrainStorage>();

    /// <summary>Starts silos at the same time.</summary>
    public async Task<TestCluster> StartAsync(params string[] names)
    {
        Array.ForEach(names, _starting.Enqueue);
        await _cluster.StartSilosAsync(names.Length);
        return this;
    }

    public Task StopAsync(params string[] names) =>
        Task.WhenAll(
                names
                    .Select(name => this[name])
                    .ToList()
                    .Select(silo => Task.Run(() => silo.StopSiloAsync(stopGracefully: true)))
            )
            .ContinueWith(_ => RemoveStoppedAsync(), TaskScheduler.Default)
            .Unwrap();

    public Task KillAsync(string name) => _cluster.KillSiloAsync(this[name]);

    /// <summary>
    /// Orleans ignores a placement hint until the placing silo has the grain types of the hinted one.
    /// </summary>
    public Task UntilHintsWorkAsync() =>
        Gate.UntilAsync(() =>
            _cluster.Silos.All(silo =>
                _cluster.Silos.All(other =>
                    silo.ServiceProvider.GetRequiredService<IClusterManifestProvider>()
                        .Current.Silos.ContainsKey(other.SiloAddress)
                )
            )
        );

    public Task UntilBalancedAsync(string askedSilo, int stores) =>
        Gate.UntilAsync(async () =>
            await Storage(askedSilo).GetClusterStatusAsync() is { IsBalanced: true } status
            && status.Stores.Count(store => store.State == F2StoreState.Active) == stores
        );

    public async ValueTask DisposeAsync()
    {
        await StopAsync([.. _cluster.Silos.Where(silo => silo.IsActive).Select(silo => _directoryOfSilo[silo.Name])]);
        await _cluster.DisposeAsync();
    }

    private async Task RemoveStoppedAsync()
    {
        foreach (var silo in _cluster.Silos.Where(silo => !silo.IsActive).ToList())
        {
            await _cluster.KillSiloAsync(silo);
        }
    }
}
