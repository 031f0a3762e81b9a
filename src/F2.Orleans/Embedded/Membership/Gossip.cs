using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;

namespace F2.Orleans.Embedded.Membership;

/// <summary>The call that reaches another silo's <see cref="Gossip"/>.</summary>
internal interface IGossipCalls
{
    /// <summary>
    /// Tells a silo of the caller's store, and returns its own, or null if it has none for this provider.
    /// </summary>
    Task<NodeStatus?> ExchangeAsync(NodeStatus caller);
}

/// <summary>
/// Exchanges statuses with every other silo, and records what they say. Each side has noted the other before either
/// gets its answer. So of two stores that decide something at the same time, at least one knows of the other.
/// </summary>
internal sealed class Gossip(
    OwnStore self,
    StateKeeper keeper,
    PeerTracker tracker,
    IMembership membership,
    Func<SiloAddress, IGossipCalls> connect,
    NodeSettings settings,
    WorkLog log
)
{
    private readonly Dictionary<SiloAddress, Task> _polls = [];
    private volatile Task _slowRecording = Task.CompletedTask;

    /// <summary>Polls the silos that are not being polled already, without waiting. One caller at a time.</summary>
    public void StartPolls()
    {
        var silos = tracker.UpdateSilos(membership.Others);
        foreach (var gone in _polls.Keys.Except(silos).ToList())
        {
            _polls.Remove(gone);
        }

        foreach (var silo in silos)
        {
            if (!_polls.TryGetValue(silo, out var last) || last.IsCompleted)
            {
                _polls[silo] = Task.Run(() => PollAsync(silo));
            }
        }
    }

    /// <summary>
    /// Polls every silo now. Returns their stores' statuses, or null if one that may have a store gave none.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait, but not the polls.</param>
    public async Task<List<NodeStatus>?> PollAllAsync(CancellationToken cancellationToken = default)
    {
        var polls = await Task.WhenAll(membership.Others.Select(PollAsync))
            .WaitAsync(cancellationToken)
            .ConfigureAwait(false);
        if (!polls.All(poll => poll.IsConclusive))
        {
            return null;
        }

        return [.. polls.Select(poll => poll.Peer).OfType<NodeStatus>()];
    }

    /// <returns>The silo's status if it gave one, and whether it is known what the silo has.</returns>
    public async Task<(NodeStatus? Peer, bool IsConclusive)> PollAsync(SiloAddress silo)
    {
        NodeStatus? peer;
        try
        {
            peer = await ExchangeAsync(silo).ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            tracker.NoteFailure(silo, exception);
            return (null, IsConclusive: false);
        }

        tracker.NoteAnswer(silo, peer);
        if (peer is not null)
        {
            await RecordAsync(peer).ConfigureAwait(false);
        }

        return (peer, IsConclusive: true);
    }

    /// <summary>
    /// Answers another silo's poll. It does not wait long for this store's disk: a store whose sync stalls still serves
    /// reads, and the caller must not take it for gone. What it cannot record now, it hears again later.
    /// </summary>
    public async Task<NodeStatus?> AnswerAsync(NodeStatus caller)
    {
        tracker.NoteStatus(caller);
        if (_slowRecording.IsCompleted)
        {
            var recording = RecordAsync(caller);
            await recording.WaitAsync(settings.CallTimeout / 2).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (!recording.IsCompleted)
            {
                _slowRecording = recording;
            }
        }

        return self.HasLeft ? null : self.Status();
    }

    /// <summary>Takes in a status that came by another way than a poll.</summary>
    public Task HearAsync(NodeStatus peer)
    {
        tracker.NoteStatus(peer);
        return RecordAsync(peer);
    }

    /// <summary>Returns null if the silo is known to have no store that serves.</summary>
    private async Task<NodeStatus?> ExchangeAsync(SiloAddress silo)
    {
        if (self.HasLeft)
        {
            return null;
        }

        try
        {
            return await connect(silo)
                .ExchangeAsync(self.Status())
                .WaitAsync(settings.CallTimeout)
                .ConfigureAwait(false);
        }
        catch (Exception exception) when (CallFailures.IsWithoutF2(exception))
        {
            return null;
        }
        catch (Exception exception) when (CallFailures.IsSilence(exception) && !membership.HasJoined(silo))
        {
            // It is dead, or it never finished starting.
            return null;
        }
    }

    private async Task RecordAsync(NodeStatus peer)
    {
        try
        {
            await keeper.UpdateAsync(Learn).ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            log.Failed("record what another silo said", exception);
        }

        LocalState Learn(LocalState state) =>
            MayLearnFrom(peer, state.Map) ? state.Learn(peer, self.Id, settings.Location, self.IsRestoring) : state;
    }

    private bool MayLearnFrom(NodeStatus peer, ClusterMap? ours)
    {
        if (!self.IsServing || peer.Phase == Phase.Starting || peer.Map is null)
        {
            return false;
        }

        // A store that is turned away keeps its state as it is.
        if (AdmissionRules.Refusal(self.Status(), peer, settings.InitialSiloCount) is not null)
        {
            return false;
        }

        if (ours is null)
        {
            return true;
        }

        // The word of a lost or replaced directory no longer counts, since its partitions may be served elsewhere.
        var isDisowned = ours.IsLost(peer.StoreId) || ours.HasReplaced(peer);
        return ours.DatasetId == peer.Map.DatasetId && !isDisowned;
    }
}
