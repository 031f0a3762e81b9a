using F2.Orleans.Cluster;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Storage;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;
using Orleans.Configuration;

namespace F2.Orleans.Hosting;

/// <summary>Ties one provider's store and node to the silo's lifecycle, so that they serve for as long as any grain may call.</summary>
internal sealed class NodeHost(string name, F2GrainStorageOptions options, IServiceProvider services)
{
    // A handoff's changed keys are on the GC heap, and may take this fraction of the memory budget on top of it.
    private const int ChangedKeyShare = 16;

    private volatile Node? _node;

    public Node? Node => _node;

    public void Participate(ISiloLifecycle lifecycle)
    {
        var observer = $"{nameof(F2GrainStorage)}-{name}";

        // Recovers before the silo joins, and closes after all else that may write.
        lifecycle.Subscribe(observer, ServiceLifecycleStage.RuntimeStorageServices, OpenAsync, _ => CloseAsync());

        // The silo is in the membership table by now and can be called, but takes no grains yet. On the way down, its grains are gone.
        lifecycle.Subscribe(
            observer,
            ServiceLifecycleStage.AfterRuntimeGrainServices + 1,
            _ => StartAsync(),
            token => _node?.LingerAsync(token) ?? Task.CompletedTask
        );
        lifecycle.Subscribe(
            observer,
            ServiceLifecycleStage.Last,
            _ => Task.CompletedTask,
            _ =>
            {
                _node?.BeginStopping();
                return Task.CompletedTask;
            }
        );
    }

    public async Task CloseAsync()
    {
        if (_node is { } node)
        {
            await node.DisposeAsync().ConfigureAwait(false);
            await node.Store.DisposeAsync().ConfigureAwait(false);
        }
    }

    private async Task OpenAsync(CancellationToken cancellationToken)
    {
        var (storeOptions, logger) = (options.ToStoreOptions(), services.GetRequiredService<ILogger<F2GrainStorage>>());
        storeOptions.Owner = new StoreOwner(
            services.GetRequiredService<IOptions<ClusterOptions>>().Value.ServiceId,
            name
        ).ToString();
        (storeOptions.Logger, storeOptions.Name) = (logger, name);
        var messaging = services.GetRequiredService<IOptions<SiloMessagingOptions>>().Value;
        var settings = new NodeSettings(
            name,
            $"{Environment.MachineName}:{options.DataDirectory}",
            options.InitialSiloCount,
            options.OwnerWaitTimeout,
            options.HandoffBytesPerSecond
        )
        {
            ChangedKeyBytes = options.MemoryBudgetBytes / ChangedKeyShare,
            MaxMessageBytes = messaging.MaxMessageBodySize,
            MovesIn = options.MoveInFrom is not null,
            ContentRoot = services.GetService<IHostEnvironment>()?.ContentRootPath ?? ".",
        };
        if (options.InitialSiloCount > 1 && settings.LongestCall >= messaging.ResponseTimeout)
        {
            logger.CallsOutlastResponseTimeout(name, settings.LongestCall, messaging.ResponseTimeout);
        }

        var store = await F2Store.OpenAsync(storeOptions, cancellationToken).ConfigureAwait(false);
        try
        {
            var node = new Node(store, services.GetRequiredService<ITransport>(), settings, logger);
            await node.LoadAsync().ConfigureAwait(false);
            _node = node;
        }
        catch
        {
            await store.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    private async Task StartAsync()
    {
        try
        {
            await Task.Run(_node!.StartAsync).ConfigureAwait(false);
        }
        catch
        {
            // A silo that fails to start is not stopped, and would keep its directory locked.
            await CloseAsync().ConfigureAwait(false);
            throw;
        }
    }
}
