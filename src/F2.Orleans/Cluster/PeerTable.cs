using System.Collections.Concurrent;
using F2.Orleans.Cluster.State;

namespace F2.Orleans.Cluster;

/// <summary>The last word of each silo that answers. It is a cache: a wrong entry costs a retry, never a wrong result.</summary>
internal sealed class PeerTable(Func<ClusterMap?> map)
{
    private readonly ConcurrentDictionary<SiloAddress, NodeStatus> _bySilo = new();

    public IEnumerable<NodeStatus> All => _bySilo.Select(peer => peer.Value);

    /// <summary>The silo that runs on a store of this dataset, or null if none answers.</summary>
    public NodeStatus? Find(Guid store)
    {
        NodeStatus? found = null;
        foreach (var (silo, peer) in _bySilo)
        {
            if (peer.StoreId == store && peer.Phase != Phase.Starting && peer.Map?.DatasetId == map()?.DatasetId && !(found?.Silo.Generation > silo.Generation))
            {
                found = peer;
            }
        }

        return found;
    }

    /// <summary>Returns whether this is news to whoever waits for a store or for a silo's phase.</summary>
    public bool Note(NodeStatus peer)
    {
        var known = _bySilo.GetValueOrDefault(peer.Silo);

        // A late message does not take a silo back to an earlier phase, or to before it had a dataset.
        if (peer.Phase < known?.Phase || (peer.Map is null && known?.Map is not null))
        {
            return false;
        }

        _bySilo[peer.Silo] = peer;
        return known?.Phase != peer.Phase || known.Map?.DatasetId != peer.Map?.DatasetId;
    }

    public void Forget(SiloAddress silo) => _bySilo.TryRemove(silo, out _);
}
