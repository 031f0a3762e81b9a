using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Expiry;
using F2.Orleans.Listing;
using F2.Orleans.Messaging;
using F2.Orleans.Nodes;
using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.Transport;
using F2.Storage;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Embedded;

/// <summary>
/// The kind of ownership that needs no server: a store owns a partition while a record on its own disk says so.
/// Stores learn of each other by gossip, and move partitions by handoff. A single silo is a cluster of one.
/// This class only builds the parts, and starts and stops them.
/// </summary>
internal sealed class EmbeddedNode : INode, IAsyncDisposable
{
    private readonly Admission _admission;
    private readonly RestoreFence _fence;
    private readonly Steward _steward;
    private readonly PartitionMetrics _metrics;
    private readonly RepeatableCalls<IListCalls> _listCalls;

    public EmbeddedNode(F2Store store, ITransport transport, NodeSettings settings, ILogger logger)
    {
        Store = store;
        Local = new EmbeddedStore(store);
        Settings = settings;

        // What this store knows of itself and of the others.
        News = new ClusterNews(settings.Heartbeat);
        Keeper = new StateKeeper(store, News.Announce);
        var handoffs = new HandoffBoard(firstAttempt: store.Host.LastVersion);
        Self = new OwnStore(store.Host.Id, transport.Self, Keeper, handoffs, News, settings);
        Peers = new PeerTable(Self);
        var failures = new SiloFailures(settings.Name, logger);
        var log = new WorkLog(Self, settings.Name, logger);
        _admission = new Admission(Self, Peers, failures, settings, logger);
        var tracker = new PeerTracker(Self, Peers, failures, _admission, News);
        Gossip = new Gossip(Self, Keeper, tracker, transport, Connect, settings, log);
        var diagnosis = new EmbeddedDiagnosis(Self, Peers, failures, settings);

        // The parts that every kind of ownership has.
        Ownership = new EmbeddedOwnership(Self, Peers, tracker, News);
        Diagnosis = diagnosis;
        MoveInStatus = new EmbeddedMoveInStatus(Self, Peers, settings);
        Partitions = new LocalPartitions(store, Ownership);
        Parts = new ServingParts(Partitions, Ownership, diagnosis, transport, settings);
        Expiry = new EmbeddedExpiry(store, Self, Peers, Partitions.Deadlines);
        Lister = new ListServer(store, Ownership, settings);
        _listCalls = new RepeatableCalls<IListCalls>(transport.Self, Lister, Connect, settings);

        // The work that changes who owns what.
        var source = new CopySource(store, Partitions, News.WakeWaiters, settings.HandoffBytesPerSecond);
        var release = new HandoffRelease(Self, Keeper, store.Host, Partitions.Gates, Gossip);
        var streams = new HandoffStreams(store.Host, Connect, settings);
        var sender = new HandoffSender(Self, Peers, handoffs, streams, source, release, News, settings, logger);
        Receiver = new HandoffReceiver(Self, Keeper, store.Host, Gossip, Parts.Shelf);
        var janitor = new Janitor(store, Keeper, Partitions.Gates, Lister, Receiver);
        _fence = new RestoreFence(Self, Keeper, Peers, Gossip, store.Host, settings, logger);
        var decisions = new MapDecisions(Self, Keeper, Peers, Gossip, _fence, settings);
        var alerts = new Alerts(Self, diagnosis, settings, logger);
        _steward = new Steward(Self, Gossip, decisions, sender, janitor, alerts, News, log, Parts.DropUnused);

        // What an operator calls and watches.
        Backups = new BackupServer(Self, Keeper, store.Host, settings);
        var backupCalls = new RepeatableCalls<IBackupCalls>(transport.Self, Backups, Connect, settings);
        var backup = new ClusterBackup(Self, Peers, Gossip, diagnosis, backupCalls, settings);
        var recovery = new DisasterRecovery(Self, Keeper, Peers, Gossip, News);
        var removal = new StoreRemoval(Self, Keeper, Peers, failures, Gossip, News, settings);
        Administration = new Administrator(Self, Peers, Gossip, backup, removal, recovery);
        _metrics = new PartitionMetrics(Self, Peers, handoffs);

        StoreClient Connect(SiloAddress silo) => new(transport.To(silo), settings.Name);
    }

    public F2Store Store { get; }

    public ILocalStore Local { get; }

    public NodeSettings Settings { get; }

    public IOwnership Ownership { get; }

    public IDiagnosis Diagnosis { get; }

    public IAdministration Administration { get; }

    public IMoveInStatus MoveInStatus { get; }

    public IExpiryHost Expiry { get; }

    public ServingParts Parts { get; }

    public LocalPartitions Partitions { get; }

    public ListServer Lister { get; }

    public OwnStore Self { get; }

    public StateKeeper Keeper { get; }

    public PeerTable Peers { get; }

    public ClusterNews News { get; }

    public Gossip Gossip { get; }

    public HandoffReceiver Receiver { get; }

    public BackupServer Backups { get; }

    public IAsyncEnumerable<F2StoredState> ListAsync(GrainType? type, CancellationToken cancellationToken) =>
        new ClusterListing(Ownership, Diagnosis, _listCalls, Settings, type).RunAsync(cancellationToken);

    public Task<Greeting?> GreetAsync(Greeting caller) => Task.FromResult<Greeting?>(null);

    /// <summary>Reads what the store remembers, before the silo joins its cluster.</summary>
    public async Task LoadAsync()
    {
        await Keeper.LoadAsync(Settings.Location).ConfigureAwait(false);
        await _fence.LoadAsync().ConfigureAwait(false);
        PartitionCounts.Report(Local.Metrics, _metrics.Count);
    }

    /// <summary>Asks the silos in sight whether this store may serve. It does not wait for any that are not.</summary>
    public async Task StartAsync()
    {
        // A silo that is slow to answer gets a few chances, and one that is dead costs no more than that.
        const int Tries = 4;
        for (var tries = 0; tries < Tries; tries++)
        {
            if (await Gossip.PollAllAsync().ConfigureAwait(false) is not null)
            {
                break;
            }
        }

        _admission.AdmitOrThrow();

        // What the peers said could not be recorded while this store might still have been refused.
        foreach (var peer in Peers.All)
        {
            await Gossip.HearAsync(peer).ConfigureAwait(false);
        }

        await _steward.StartAsync().ConfigureAwait(false);
    }

    public void BeginStopping()
    {
        if (Self.Phase == Phase.Running)
        {
            Self.Phase = Phase.Stopping;
        }

        News.Announce();
    }

    /// <summary>Waits until the silos that stop together with this one have written all that they will.</summary>
    public async Task LingerAsync(CancellationToken cancellationToken)
    {
        if (!Self.IsServing || !Peers.All.Any())
        {
            return;
        }

        Self.Phase = Phase.Lingering;
        using var patience = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        patience.CancelAfter(Settings.OwnerWaitTimeout);

        // Silos that are told to stop at the same time do not all begin at once.
        var graceForOthers = Task.Delay(Settings.Heartbeat, patience.Token);
        await Self.UntilAsync(() => Peers.All.All(NeedsNoMore), patience.Token)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        // This tells the others that they need not wait for this silo.
        Task lastPoll = Gossip.PollAllAsync(patience.Token);
        await lastPoll.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        bool NeedsNoMore(NodeStatus peer) =>
            peer.Phase == Phase.Lingering || (graceForOthers.IsCompleted && peer.Phase != Phase.Stopping);
    }

    public async Task CloseAsync()
    {
        await DisposeAsync().ConfigureAwait(false);
        await Store.DisposeAsync().ConfigureAwait(false);
    }

    /// <summary>Stops serving, and waits for its own work on the store to end. The store stays open.</summary>
    public async ValueTask DisposeAsync()
    {
        Self.Close();
        await _steward.DisposeAsync().ConfigureAwait(false);
        var abandoning = Backups.AbandonAllAsync().WaitAsync(Settings.OwnerWaitTimeout);
        await abandoning.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }
}
