using System.Diagnostics;
using F2.Orleans.Cluster.Backups;
using F2.Orleans.Cluster.Handoff;
using F2.Orleans.Cluster.Listing;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Storage;
using F2.Storage;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Cluster;

/// <summary>One provider's store as a member of its cluster: its parts, whether it may serve, and how it starts and stops. A single silo is a cluster of one.</summary>
internal sealed class Node : IAsyncDisposable
{
    private readonly ITransport _transport;
    private readonly ILogger _logger;
    private readonly Steward _steward;
    private readonly Lock _considering = new();
    private long _movedIn;
    private volatile Phase _phase;
    private volatile string? _refusal;
    private volatile bool _isClosed;
    private volatile bool _isRefusedForGood;

    public Node(F2Store store, ITransport transport, NodeSettings settings, ILogger logger)
    {
        (Store, _transport, Settings, _logger, Id) = (store, transport, settings, logger, store.Host.Id);
        Keeper = new StateKeeper(store, Announce);
        Peers = new PeerTable(() => Keeper.State.Map);
        Gossip = new Gossip(this, transport, settings);
        Partitions = new LocalPartitions(this);
        Failures = new SiloFailures(settings.Name, logger);
        Diagnosis = new Diagnosis(this);
        Shelf = new ParcelShelf(patience: 2 * settings.LongestCall);
        Server = new BatchServer(Partitions, Shelf, settings, transport.IsDead);
        Router = new Router(this, transport);
        Sender = new HandoffSender(this, transport);
        Receiver = new HandoffReceiver(this);
        Lister = new ListServer(this);
        Backups = new BackupServer(this);
        Fence = new RestoreFence(this);
        _steward = new Steward(this);
    }

    public Guid Id { get; }

    public string Name => Settings.Name;

    public NodeSettings Settings { get; }

    public F2Store Store { get; }

    public StateKeeper Keeper { get; }

    public PeerTable Peers { get; }

    public SiloFailures Failures { get; }

    public Diagnosis Diagnosis { get; }

    public ParcelShelf Shelf { get; }

    public Gossip Gossip { get; }

    public LocalPartitions Partitions { get; }

    public BatchServer Server { get; }

    public Router Router { get; }

    public HandoffSender Sender { get; }

    public HandoffReceiver Receiver { get; }

    public ListServer Lister { get; }

    public BackupServer Backups { get; }

    public RestoreFence Fence { get; }

    /// <summary>Raised when the state, a peer or a partition's availability has changed.</summary>
    public Signal Changed { get; } = new();

    public Phase Phase => _phase;

    /// <summary>Whether this store no longer talks to the others.</summary>
    public bool HasLeft => _isClosed || _isRefusedForGood;

    public bool IsClosed => _isClosed;

    public bool IsServing => _phase != Phase.Starting && _refusal is null && !_isClosed;

    public ILogger Logger => _logger;

    /// <summary>Why this store may not serve beside its peers, if it may not.</summary>
    public string? Refusal => _refusal;

    public async Task LoadAsync()
    {
        await Keeper.LoadAsync(Settings.Location).ConfigureAwait(false);
        await Fence.LoadAsync().ConfigureAwait(false);
        var metrics = Store.Engine.Metrics;
        metrics.Total("f2.moved_in", "{state}", "States that were read from the old provider and stored.", () =>
            Volatile.Read(ref _movedIn)
        );
        metrics.Level(
            "f2.partitions",
            "{partition}",
            "Partitions that this store serves, sends or receives, and those that no store serves.",
            "f2.partition.state",
            () =>
                [
                    ("served", Enumerable.Range(0, GrainKey.PartitionCount).Count(Serves)),
                    ("sending", Sender.Transfers.Count),
                    (
                        "receiving",
                        Keeper.State.Holdings.Count(holding =>
                            holding.Kind is HoldingKind.Receiving or HoldingKind.Staged
                        )
                    ),
                    ("unserved", UnservedPartitions().Count()),
                ]
        );
    }

    public void CountMovedIn() => Interlocked.Increment(ref _movedIn);

    /// <summary>Whether this store answers for a partition, but for a handoff's pause.</summary>
    public bool Serves(int partition) =>
        IsServing && !Fence.IsUp && Keeper.State.Holdings[partition].Kind == HoldingKind.Owned;

    /// <summary>The partitions whose owner is away, or knows that they are its own and still does not answer for them.</summary>
    public IEnumerable<int> UnservedPartitions() =>
        Enumerable
            .Range(0, GrainKey.PartitionCount)
            .Where(partition =>
                Keeper.State.Map?.Partitions[partition] is not { } entry
                || (
                    entry.Owner == Id
                        ? !Serves(partition)
                        : Peers.Find(entry.Owner) is not { } peer
                            || (peer.Map?.Partitions[partition] == entry && !peer.Owned[partition])
                )
            );

    /// <summary>Asks the silos in sight whether this store may serve. It does not wait for any that are not.</summary>
    /// <exception cref="OrleansConfigurationException">It may not.</exception>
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

        lock (_considering)
        {
            Reconsider();
            if (_refusal is not null)
            {
                throw new OrleansConfigurationException(
                    $"F2 grain storage '{Name}' cannot start on {Settings.Location}: {_refusal}"
                );
            }

            // Such a silo may have this store's dataset, another one, or a copy of its directory.
            if (Failures.All.FirstOrDefault(failure => failure is { IsRefusal: true, Store: null }) is { } unasked)
            {
                throw new OrleansConfigurationException(
                    $"F2 grain storage '{Name}' cannot start on {Settings.Location} beside a silo that it cannot ask. {unasked}",
                    unasked.Error
                );
            }

            _phase = Phase.Running;
        }

        foreach (var peer in Peers.All)
        {
            await Gossip.HearAsync(peer).ConfigureAwait(false);
        }

        await _steward.StartAsync().ConfigureAwait(false);
    }

    /// <summary>Tells the others that this silo's grains are about to write for the last time.</summary>
    public void BeginStopping()
    {
        _phase = _phase == Phase.Running ? Phase.Stopping : _phase;
        Announce();
    }

    /// <summary>Goes on serving, for a bounded time, until the silos that stop together with this one have written all they will.</summary>
    public async Task LingerAsync(CancellationToken cancellationToken)
    {
        if (!IsServing || !Peers.All.Any())
        {
            return;
        }

        _phase = Phase.Lingering;
        using var patience = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        patience.CancelAfter(Settings.OwnerWaitTimeout);

        // Silos that are told to stop at the same time do not all begin at once.
        var earliest = Task.Delay(Settings.Heartbeat, patience.Token);
        await UntilAsync(
                () =>
                    Peers.All.All(peer =>
                        peer.Phase == Phase.Lingering || (earliest.IsCompleted && peer.Phase != Phase.Stopping)
                    ),
                patience.Token
            )
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await ((Task)Gossip.PollAllAsync())
            .WaitAsync(patience.Token)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    /// <summary>Stops serving, and waits for its own work on the store to end.</summary>
    public async ValueTask DisposeAsync()
    {
        _isClosed = true;
        Changed.Raise();
        await _steward.DisposeAsync().ConfigureAwait(false);
        await Backups
            .AbandonAllAsync()
            .WaitAsync(Settings.OwnerWaitTimeout)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    public NodeStatus Status()
    {
        // These are read before the state, so that an attempt that is reported as over has its outcome in the map.
        var clock = SiloClock.Now;
        var (firstOpenAttempt, transfers, isFenced) = (Sender.FirstOpenAttempt, Sender.Transfers, Fence.IsUp);
        var state = Keeper.State;
        return new NodeStatus(
            _transport.Self,
            Id,
            Settings.Location,
            _phase,
            firstOpenAttempt,
            state.Map,
            Array.ConvertAll(state.Holdings, holding => !isFenced && holding.Kind == HoldingKind.Owned),
            transfers,
            Sender.Damage ?? ObstacleToDrain(state),
            Settings.MovesIn,
            NodeStatus.CurrentProtocol,
            clock,
            state.Incarnation,
            isFenced,
            Settings.MaxMessageBytes
        );
    }

    /// <summary>The silo that serves a partition, as far as this one knows.</summary>
    public SiloAddress? SiloOf(int partition) =>
        Keeper.State.Map?.Partitions[partition].Owner is { } owner ? SiloOf(owner) : null;

    public SiloAddress? SiloOf(Guid store) => store == Id ? _transport.Self : Peers.Find(store)?.Silo;

    /// <summary>Makes a call that does no harm if it is repeated, on this silo or another.</summary>
    /// <exception cref="F2UnavailableException">The silo did not answer.</exception>
    public async Task<T> AskAsync<T>(
        SiloAddress silo,
        Func<Task<T>> here,
        Func<IStoreService, Task<T>> there,
        CancellationToken cancellationToken
    )
    {
        for (var clock = Stopwatch.StartNew(); ; )
        {
            try
            {
                cancellationToken.ThrowIfCancellationRequested();
                return await (
                    silo.Equals(_transport.Self)
                        ? here()
                        : there(_transport.To(silo)).WaitAsync(Settings.CallTimeout, cancellationToken)
                ).ConfigureAwait(false);
            }
            catch (TimeoutException) when (clock.Elapsed < Settings.OwnerWaitTimeout)
            {
                // It may only be busy.
            }
            catch (Exception exception) when (!cancellationToken.IsCancellationRequested)
            {
                throw new F2UnavailableException(
                    $"F2 grain storage '{Name}' got no answer from silo {silo}: {exception.Message}",
                    exception
                );
            }
        }
    }

    /// <summary>
    /// Decides anew whether this store may serve beside its peers. Of two that may not, the one that started later leaves for good,
    /// and the other goes on once it has.
    /// </summary>
    public void Reconsider()
    {
        lock (_considering)
        {
            if (_isRefusedForGood)
            {
                return;
            }

            var self = Status();
            var conflicts = Peers
                .All.Select(peer => (Peer: peer, Reason: Admission.Refusal(self, peer, Settings.InitialSiloCount)))
                .Where(conflict => conflict.Reason is not null)
                .ToList();
            _refusal = conflicts.FirstOrDefault().Reason;
            _isRefusedForGood = conflicts.Exists(conflict => Admission.MustLeave(self, conflict.Peer));
            if (_isRefusedForGood && _phase != Phase.Starting)
            {
                _logger.StoppedServing(Name, _refusal!);
            }
        }
    }

    public void ThrowIfRefusing()
    {
        ObjectDisposedException.ThrowIf(_isClosed, typeof(F2GrainStorage));
        if (_isRefusedForGood && _refusal is { } refusal)
        {
            throw new F2UnavailableException(
                $"F2 grain storage '{Name}' on {Settings.Location} serves no state, because {refusal}"
            );
        }
    }

    /// <summary>Wakes all who wait, and has the other silos told and asked soon.</summary>
    public void Announce()
    {
        Changed.Raise();
        _steward.Wake();
    }

    /// <summary>Waits for a change after <paramref name="next"/> was taken, asking the other silos for news meanwhile.</summary>
    public Task WaitForNewsAsync(Task next, CancellationToken cancellationToken)
    {
        _steward.Wake();
        return Signal.WaitAsync(next, Settings.Heartbeat / 10, cancellationToken);
    }

    public async Task UntilAsync(Func<bool> condition, CancellationToken cancellationToken)
    {
        for (var next = Changed.Next; !condition(); next = Changed.Next)
        {
            ThrowIfRefusing();
            await WaitForNewsAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    public void Forget(SiloAddress silo)
    {
        Router.Forget(silo);
    }

    /// <summary>No more calls are sent to a silo until it answers a poll. Its error is kept for those that fail meanwhile.</summary>
    public void NoteFailure(SiloAddress silo, Exception exception)
    {
        var last = Peers.Forget(silo);
        if (!_isClosed)
        {
            Failures.Note(silo, last?.StoreId, exception);
        }

        Reconsider();
    }

    public void Report(string work, Exception exception)
    {
        if (!_isClosed)
        {
            _logger.WorkFailed(Name, work, exception);
        }
    }

    private string? ObstacleToDrain(LocalState state)
    {
        if (state.Map is { Claims: not null } map && Histories.Describe(map, state.IsContested) is { } conflict)
        {
            return conflict;
        }

        return state.Lacking(Id).Any()
            ? "It was restored, and lacks some of them. Call ResetMissingPartitionsAsync on its silo first."
            : null;
    }
}
