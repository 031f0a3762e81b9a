using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;

namespace F2.Orleans.Embedded.Membership;

/// <summary>This silo's store as a member of its cluster: whether it may serve, and what it tells the others.</summary>
internal sealed class OwnStore(
    Guid id,
    SiloAddress address,
    StateKeeper keeper,
    HandoffBoard handoffs,
    ClusterNews news,
    NodeSettings settings
)
{
    private volatile Phase _phase;
    private volatile string? _refusal;
    private volatile bool _isRefusedForGood;
    private volatile bool _isRestoring;
    private volatile bool _isClosed;

    public Guid Id => id;

    public SiloInfo Info { get; } = new(address, SiloInfo.CurrentProtocol, settings.MaxMessageBytes, ClockOffset: 0);

    /// <summary>What the store's disk says now. It may have changed by the next time that this is read.</summary>
    public LocalState State => keeper.State;

    /// <summary>Null until the store has founded or joined a dataset.</summary>
    public ClusterMap? Map => keeper.State.Map;

    public Phase Phase
    {
        get => _phase;
        set => _phase = value;
    }

    /// <summary>Why this store may not serve beside its peers, if it may not.</summary>
    public string? Refusal => _refusal;

    public bool IsRefusedForGood => _isRefusedForGood;

    /// <summary>Whether the store was restored, and does not know yet what has moved since its backup.</summary>
    public bool IsRestoring => _isRestoring;

    public bool IsClosed => _isClosed;

    /// <summary>Whether this store no longer talks to the others.</summary>
    public bool HasLeft => _isClosed || _isRefusedForGood;

    public bool IsServing => _phase != Phase.Starting && _refusal is null && !_isClosed;

    /// <inheritdoc cref="IOwnership.ServedEpoch"/>
    public long? ServedEpoch(int partition)
    {
        if (!IsServing || _isRestoring)
        {
            return null;
        }

        var holding = keeper.State.Holdings[partition];
        return holding.Kind == HoldingKind.Owned ? holding.Epoch : null;
    }

    /// <summary>Whether this store answers for a partition, but for a handoff's pause.</summary>
    public bool Serves(int partition) => ServedEpoch(partition) is not null;

    public NodeStatus Status()
    {
        // These are read before the state, so that an attempt that is reported as over has its outcome in the map.
        var clock = SiloClock.Now;
        var firstOpenAttempt = handoffs.FirstOpenAttempt;
        var transfers = handoffs.Transfers;
        var isRestoring = _isRestoring;

        var state = keeper.State;
        return new NodeStatus(
            address,
            id,
            settings.Location,
            _phase,
            firstOpenAttempt,
            state.Map,
            Owned: Array.ConvertAll(state.Holdings, holding => !isRestoring && holding.Kind == HoldingKind.Owned),
            transfers,
            Damage: handoffs.Damage ?? ObstacleToDrain(state),
            settings.MovesIn,
            SiloInfo.CurrentProtocol,
            clock,
            state.Incarnation,
            isRestoring,
            settings.MaxMessageBytes
        );
    }

    /// <param name="reason">Why the store may not serve, or null if it may.</param>
    /// <param name="isForGood">Whether it stays that way until the silo restarts.</param>
    public void SetRefusal(string? reason, bool isForGood)
    {
        _refusal = reason;
        _isRefusedForGood = isForGood;
    }

    public void BeginRestoring() => _isRestoring = true;

    public void EndRestoring()
    {
        _isRestoring = false;
        news.Announce();
    }

    public void Close()
    {
        _isClosed = true;
        news.WakeWaiters();
    }

    /// <inheritdoc cref="IOwnership.ThrowIfStopped"/>
    public void ThrowIfStopped()
    {
        ObjectDisposedException.ThrowIf(_isClosed, typeof(F2GrainStorage));
        if (_isRefusedForGood && _refusal is { } refusal)
        {
            throw new F2UnavailableException(
                $"F2 grain storage '{settings.Name}' on {settings.Location} serves no state, because {refusal}"
            );
        }
    }

    /// <summary>Waits until something holds in the cluster, and throws if this store stops first.</summary>
    public async Task UntilAsync(Func<bool> condition, CancellationToken cancellationToken)
    {
        while (true)
        {
            var next = news.Next;
            if (condition())
            {
                return;
            }

            ThrowIfStopped();
            await news.WaitAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    private string? ObstacleToDrain(LocalState state)
    {
        if (state.Map is { Claims: not null } map && Histories.Describe(map, state.IsContested) is { } conflict)
        {
            return conflict;
        }

        if (state.Lacking(id).Any())
        {
            return "It was restored, and lacks some of them. Call ResetMissingPartitionsAsync on its silo first.";
        }

        return null;
    }
}
