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

    /// <summary>Polls the silos that are not being polled already, without waiting, and forgets those that have left. One caller at a time.</summary>
    public void StartPolls()
    {
        // A silo can be heard from before this one's membership has it, so it counts until a poll of it fails.
        var silos = transport.Others.Union(node.Peers.All.Select(peer => peer.Silo)).ToList();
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

    /// <summary>Polls every silo now. Returns their stores' statuses, or null if a silo that has joined did not answer.</summary>
    public async Task<List<NodeStatus>?> PollAllAsync()
    {
        var polls = await Task.WhenAll(transport.Others.Select(PollAsync)).ConfigureAwait(false);
        return polls.All(poll => poll.IsConclusive) ? [.. polls.Select(poll => poll.Peer).OfType<NodeStatus>()] : null;
    }

    public async Task<NodeStatus?> AnswerAsync(NodeStatus caller)
    {
        await HearAsync(caller).ConfigureAwait(false);
        return node.HasLeft ? null : node.Status();
    }

    public async Task<(NodeStatus? Peer, bool IsConclusive)> PollAsync(SiloAddress silo)
    {
        (NodeStatus? Peer, bool IsConclusive) poll;
        try
        {
            poll = (node.HasLeft ? null : await transport.To(silo).Exchange(settings.Name, node.Status()).WaitAsync(settings.CallTimeout).ConfigureAwait(false), true);
        }
        catch (Exception)
        {
            // Whatever the failure, the silo is away until it answers.
            poll = (null, !transport.HasJoined(silo));
        }

        if (poll.Peer is null)
        {
            node.Peers.Forget(silo);
            node.Reconsider();
        }
        else
        {
            await HearAsync(poll.Peer).ConfigureAwait(false);
        }

        return poll;
    }

    public async Task HearAsync(NodeStatus peer)
    {
        var isNews = node.Peers.Note(peer);
        node.Reconsider();
        try
        {
            // A lost store's word no longer counts, since its partitions may be starting again elsewhere.
            await node.Keeper.UpdateAsync(state =>
                node.IsServing && peer is { Phase: not Phase.Starting, Map: { } map } && (state.Map ?? map).DatasetId == map.DatasetId
                && !map.IsLost(node.Id) && state.Map?.IsLost(peer.StoreId) != true
                    ? state.Learn(peer, node.Id, settings.Location)
                    : state).ConfigureAwait(false);
        }
        catch (Exception exception) when (exception is IOException or ObjectDisposedException)
        {
            node.Report("record what another silo said", exception);
        }

        if (isNews)
        {
            node.Announce();
        }
    }
}
