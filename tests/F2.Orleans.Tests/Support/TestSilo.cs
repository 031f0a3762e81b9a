using F2.Orleans.Embedded;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Orleans.TestingHost;

namespace F2.Orleans.Tests.Support;

/// <summary>
/// A cluster of one silo, which can be started again on the same files as a cluster that knows nothing of the last.
/// </summary>
/// <remarks>For a start that is meant to fail, use <see cref="PlainHost.RefusalAsync"/>.</remarks>
internal sealed class TestSilo(InProcessTestCluster cluster, RecordingLogger log) : IAsyncDisposable
{
    public InProcessTestCluster Cluster => cluster;

    public IClusterClient Client => cluster.Client;

    public RecordingLogger Log => log;

    public IServiceProvider Services => cluster.GetSiloServiceProvider();

    public F2GrainStorage Storage => Services.GetRequiredService<F2GrainStorage>();

    public F2Store Store => ((EmbeddedNode)Storage.Node).Store;

    public static Task<TestSilo> StartAsync(
        string directory,
        Action<F2GrainStorageOptions>? options = null,
        Action<ISiloBuilder>? configure = null,
        TestMode? mode = null
    ) =>
        StartAsync(silo =>
        {
            (mode ?? TestMode.Embedded).AddStorage(silo, storage =>
            {
                storage.DataDirectory = directory;
                options?.Invoke(storage);
            });
            configure?.Invoke(silo);
        });

    public static async Task<TestSilo> StartAsync(
        Action<ISiloBuilder> configure,
        Action<InProcessTestClusterBuilder>? configureCluster = null
    )
    {
        var log = new RecordingLogger();
        var builder = new InProcessTestClusterBuilder(1);
        (builder.Options.ServiceId, builder.Options.ConfigureFileLogging) = ("tests", false);
        builder.ConfigureHost(host => host.Logging.ClearProviders().AddProvider(log));
        builder.ConfigureSilo((_, silo) => configure(silo));
        configureCluster?.Invoke(builder);
        var cluster = builder.Build();
        await cluster.DeployAsync();
        return new TestSilo(cluster, log);
    }

    public async ValueTask DisposeAsync()
    {
        await cluster.StopAllSilosAsync();
        await cluster.DisposeAsync();
    }
}
