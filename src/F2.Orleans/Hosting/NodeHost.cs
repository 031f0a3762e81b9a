using F2.Orleans.Expiry;
using F2.Orleans.Logging;
using F2.Orleans.MovingIn;
using F2.Orleans.Nodes;
using F2.Orleans.Records;
using F2.Orleans.Reminders;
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

    public async Task CloseAsync()
    {
        if (_open is not { } open)
        {
            return;
        }

        // Expiry may be waiting for a call that only the closing of the node ends.
        var expiryStopped = open.Expiry.StopAsync();
        try
        {
            await open.Node.CloseAsync().ConfigureAwait(false);
        }
        finally
        {
            await expiryStopped.ConfigureAwait(false);
        }
    }

    private async Task OpenAsync(CancellationToken cancellationToken)
    {
        var logger = services.GetRequiredService<ILogger<F2GrainStorage>>();
        var serviceId = services.GetRequiredService<IOptions<ClusterOptions>>().Value.ServiceId;
        var transport = services.GetRequiredService<ITransport>();
        var timesToLive = ReadTimesToLive();
        var settings = CreateSettings(timesToLive, logger);
        var context = new NodeContext(new StoreOwner(serviceId, name), settings, transport, logger);

        // The node's background work must not run on the scheduler of the silo's lifecycle.
        var opening = Task.Run(() => mode.OpenAsync(context, cancellationToken), cancellationToken);
        var node = await opening.ConfigureAwait(false);
        var expiry = CreateExpiry(node, timesToLive, logger);
        var reminders = new ReminderStore(node.Parts.Router, settings.OwnerWaitTimeout);
        _open = new OpenProvider(node, CreateMoveIn(node, expiry.Records), expiry, reminders);
    }

    private async Task StartAsync()
    {
        try
        {
            await Task.Run(_open!.Node.StartAsync).ConfigureAwait(false);
            _open.Expiry.Start();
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
        _open?.Expiry.StopAsync().Ignore();
        _open?.Node.BeginStopping();
        return Task.CompletedTask;
    }

    private Task LingerAsync(CancellationToken cancellationToken) =>
        _open?.Node.LingerAsync(cancellationToken) ?? Task.CompletedTask;

    private TimesToLive ReadTimesToLive()
    {
        var timesToLive = new TimesToLive(mode.Options.Expiry);
        var manifest = services.GetRequiredService<IClusterManifestProvider>().LocalGrainManifest;
        timesToLive.ThrowUnlessTypesAreAmong(manifest.Grains.Keys.Select(type => type.ToString()!), name);
        return timesToLive;
    }

    private NodeSettings CreateSettings(TimesToLive timesToLive, ILogger logger)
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
            UsesRemindersOrExpiry = !timesToLive.IsEmpty || services.GetService<ReminderChoice>()?.Provider == name,
            ContentRoot = services.GetService<IHostEnvironment>()?.ContentRootPath ?? ".",
        };
        if (mode.WaitsForOthers && settings.LongestCall >= messaging.ResponseTimeout)
        {
            logger.CallsOutlastResponseTimeout(name, settings.LongestCall, messaging.ResponseTimeout);
        }

        return settings;
    }

    private ExpiryService CreateExpiry(INode node, TimesToLive timesToLive, ILogger logger)
    {
        var options = mode.Options.Expiry;
        var time = options.TimeProvider ?? services.GetRequiredService<TimeProvider>();
        var context = new ExpiryContext(
            node.Expiry,
            node.Parts.Router,
            node.Ownership,
            node.MoveInStatus,
            node.Settings,
            logger
        );
        var expiry = new ExpiryService(context, timesToLive, time, options.MaxDowntime);
        node.Local.Metrics.AddTotal("f2.expired", "{state}", "Expired states that this silo has removed.", () =>
            expiry.Records.Removed
        );
        return expiry;
    }

    private MoveIn CreateMoveIn(INode node, ExpiringRecords records)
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

        var moveIn = new MoveIn(records, node.MoveInStatus, codec, oldProvider, node.Settings);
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
/// <param name="Expiry">The removal of the states that have expired.</param>
/// <param name="Reminders">The reminders in its dataset.</param>
internal sealed record OpenProvider(INode Node, MoveIn States, ExpiryService Expiry, ReminderStore Reminders);
