using F2.Orleans.Logging;
using F2.Orleans.MovingIn;
using F2.Orleans.Nodes;
using F2.Orleans.Records;
using F2.Orleans.Transport;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;
using Orleans.Configuration;
using Orleans.Storage;

namespace F2.Orleans.Hosting;

/// <summary>
/// Opens one provider's node with the silo, and closes it once no grain can call any more.
/// </summary>
internal sealed class NodeHost(string name, IProviderMode mode, StateCodec codec, IServiceProvider services)
{
    // A handoff's changed keys are on the GC heap, and may take this fraction of the memory budget on top of it.
    private const int ChangedKeyShare = 16;

    private volatile OpenProvider? _open;

    /// <summary>Null until the silo has opened the store.</summary>
    public OpenProvider? Open => _open;

    public void Participate(ISiloLifecycle lifecycle)
    {
        var observer = $"F2GrainStorage-{name}";

        // The store recovers before the silo joins, and closes after all else that may write.
        lifecycle.Subscribe(observer, ServiceLifecycleStage.RuntimeStorageServices, OpenAsync, _ => CloseAsync());

        // On the way up, the silo can be called by now, but takes no grains yet. On the way down, its grains are gone.
        lifecycle.Subscribe(
            observer,
            ServiceLifecycleStage.AfterRuntimeGrainServices + 1,
            _ => StartAsync(),
            LingerAsync
        );

        // The last stage is the first to stop.
        lifecycle.Subscribe(observer, ServiceLifecycleStage.Last, _ => Task.CompletedTask, _ => BeginStoppingAsync());
    }

    public Task CloseAsync() => _open?.Node.CloseAsync() ?? Task.CompletedTask;

    private async Task OpenAsync(CancellationToken cancellationToken)
    {
        var logger = services.GetRequiredService<ILogger<F2GrainStorage>>();
        var serviceId = services.GetRequiredService<IOptions<ClusterOptions>>().Value.ServiceId;
        var transport = services.GetRequiredService<ITransport>();
        var context = new NodeContext(new StoreOwner(serviceId, name), CreateSettings(logger), transport, logger);

        // The node's background work must not run on the scheduler of the silo's lifecycle.
        var opening = Task.Run(() => mode.OpenAsync(context, cancellationToken), cancellationToken);
        var node = await opening.ConfigureAwait(false);
        _open = new OpenProvider(node, CreateMoveIn(node));
    }

    private async Task StartAsync()
    {
        try
        {
            await Task.Run(_open!.Node.StartAsync).ConfigureAwait(false);
        }
        catch
        {
            // A silo that fails to start is not stopped, and would keep its directory locked.
            await CloseAsync().ConfigureAwait(false);
            throw;
        }
    }

    private Task BeginStoppingAsync()
    {
        _open?.Node.BeginStopping();
        return Task.CompletedTask;
    }

    private Task LingerAsync(CancellationToken cancellationToken) =>
        _open?.Node.LingerAsync(cancellationToken) ?? Task.CompletedTask;

    private NodeSettings CreateSettings(ILogger logger)
    {
        var options = mode.Options;
        var messaging = services.GetRequiredService<IOptions<SiloMessagingOptions>>().Value;
        var location = $"{Environment.MachineName}:{options.DataDirectory}";
        var settings = new NodeSettings(
            name,
            location,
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
        if (mode.WaitsForOthers && settings.LongestCall >= messaging.ResponseTimeout)
        {
            logger.CallsOutlastResponseTimeout(name, settings.LongestCall, messaging.ResponseTimeout);
        }

        return settings;
    }

    private MoveIn CreateMoveIn(INode node)
    {
        Lazy<IGrainStorage>? oldProvider = null;
        if (mode.Options.MoveInFrom is { } oldName)
        {
            // A failure to resolve it is not remembered, so the next call tries again.
            oldProvider = new(
                () => services.GetRequiredKeyedService<IGrainStorage>(oldName),
                LazyThreadSafetyMode.PublicationOnly
            );
        }

        var moveIn = new MoveIn(node.Parts.Router, node.MoveInStatus, codec, oldProvider, node.Settings);
        node.Local.Metrics.AddTotal(
            "f2.moved_in",
            "{state}",
            "States that were read from the old provider and stored.",
            () => moveIn.MovedIn
        );
        return moveIn;
    }
}

/// <param name="Node">The provider's store and its place in the cluster.</param>
/// <param name="States">Its reads and changes of grain state.</param>
internal sealed record OpenProvider(INode Node, MoveIn States);
