using F2.Orleans.Cluster.State;
using F2.Orleans.Cluster.Transport;

namespace F2.Orleans.Cluster;

/// <summary>
/// Exchanges statuses with every other silo, and takes in what they say. Each side has noted the other before either gets
/// its answer, so of two stores that decide something at the same time, at least one knows of the other.
/// </summary>
internal sealed class Gossip(Node node, ITransport transport, NodeSettings settings)
{
    private readonly Dictionary<SiloAddress, Task> _polls = [];
    private volatile Task _slowRecording = Task.CompletedTask;

    /// <summary>Polls the silos that are not being polled already, without waiting, and forgets those that have left. One caller at a time.</summary>
    public void StartPolls()
    {
        // A silo can be heard from before this one's membership has it, so it counts until a poll of it fails.
        var silos = transport.Others.Union(node.Peers.All.Select(peer => peer.Silo)).ToList();
        node.Failures.KeepOnly(silos);
        foreach (var gone in _polls.Keys.Except(silos).ToList())
        {
            _polls.Remove(gone);
            node.Forget(gone);
        }

        foreach (var silo in silos.Where(silo => _polls.GetValueOrDefault(silo) is not { IsCompleted: false }))
        {
            _polls[silo] = Task.Run(() => PollAsync(silo));
        }
    }

    /// <summary>Polls every silo now. Returns their stores' statuses, or null if a silo that has joined or is up did not give its own.</summary>
    public async Task<List<NodeStatus>?> PollAllAsync()
    {
        var polls = await Task.WhenAll(transport.Others.Select(PollAsync)).ConfigureAwait(false);
        return polls.All(poll => poll.IsConclusive) ? [.. polls.Select(poll => poll.Peer).OfType<NodeStatus>()] : null;
    }

    /// <summary>
    /// It does not wait long for this store's disk. A store whose sync stalls still serves reads, and the caller must not
    /// take it for gone. What it cannot record now, it hears again later.
    /// </summary>
    public async Task<NodeStatus?> AnswerAsync(NodeStatus caller)
    {
        Note(caller);
        if (_slowRecording.IsCompleted)
        {
            var recording = RecordAsync(caller);
            await recording.WaitAsync(settings.CallTimeout / 2).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (!recording.IsCompleted)
            {
                _slowRecording = recording;
            }
        }

        return node.HasLeft ? null : node.Status();
    }

    public async Task<(NodeStatus? Peer, bool IsConclusive)> PollAsync(SiloAddress silo)
    {
        NodeStatus? peer;
        try
        {
            peer = await ExchangeAsync(silo).ConfigureAwait(false);
        }
        catch (Exception exception) when (CallFailures.IsSilence(exception) && !transport.HasJoined(silo))
        {
            // It is dead, or it never finished starting. Either way it serves nothing.
            peer = null;
        }
        catch (Exception exception)
        {
            node.NoteFailure(silo, exception);
            return (null, IsConclusive: false);
        }

        if (peer is null)
        {
            node.Peers.Forget(silo);
            node.Reconsider();
        }
        else
        {
            Note(peer);
        }

        node.Failures.Clear(silo);
        if (peer is not null)
        {
            await RecordAsync(peer).ConfigureAwait(false);
        }

        return (peer, IsConclusive: true);
    }

    public Task HearAsync(NodeStatus peer)
    {
        Note(peer);
        return RecordAsync(peer);
    }

    /// <summary>Returns null if the silo has no store for this provider.</summary>
    private async Task<NodeStatus?> ExchangeAsync(SiloAddress silo)
    {
        if (node.HasLeft)
        {
            return null;
        }

        try
        {
            return await transport
                .To(silo)
                .Exchange(settings.Name, node.Status())
                .WaitAsync(settings.CallTimeout)
                .ConfigureAwait(false);
        }
        catch (Exception exception) when (CallFailures.IsWithoutF2(exception))
        {
            return null;
        }
    }

    private void Note(NodeStatus peer)
    {
        var isNews = node.Peers.Note(peer);
        node.Reconsider();
        if (isNews)
        {
            node.Announce();
        }
    }

    private async Task RecordAsync(NodeStatus peer)
    {
        try
        {
            await node
                .Keeper.UpdateAsync(state =>
                    MayLearnFrom(peer, state.Map)
                        ? state.Learn(peer, node.Id, settings.Location, node.Fence.IsUp)
                        : state
                )
                .ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            node.Report("record what another silo said", exception);
        }
    }

    private bool MayLearnFrom(NodeStatus peer, ClusterMap? ours)
    {
        if (!node.IsServing || peer is not { Phase: not Phase.Starting, Map: { } theirs })
        {
            return false;
        }

        // A store that is turned away keeps its state as it is.
        if (Admission.Refusal(node.Status(), peer, settings.InitialSiloCount) is not null)
        {
            return false;
        }

        // The word of a lost or replaced directory no longer counts, since its partitions may be starting again elsewhere.
        return ours is null
            || (ours.DatasetId == theirs.DatasetId && !ours.IsLost(peer.StoreId) && !ours.HasReplaced(peer));
    }
}
