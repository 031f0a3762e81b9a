using System.Collections.Concurrent;
using F2.Orleans.Cluster.State;

namespace F2.Orleans.Cluster;

/// <summary>The last word of each silo that answers. It is a cache: a wrong entry costs a retry, never a wrong result.</summary>
internal sealed class PeerTable(Func<ClusterMap?> currentMap)
{
    private readonly ConcurrentDictionary<SiloAddress, Peer> _bySilo = new();
    private readonly Lock _noting = new();

    public IEnumerable<NodeStatus> All => _bySilo.Select(peer => peer.Value.Status);

    /// <summary>The silo that runs on a store of this dataset, or null if none answers.</summary>
    public NodeStatus? Find(Guid store) => FindWithClock(store)?.Status;

    /// <inheritdoc cref="Find"/>
    public Peer? FindWithClock(Guid store)
    {
        var map = currentMap();
        Peer? found = null;
        foreach (var (silo, peer) in _bySilo)
        {
            var status = peer.Status;
            var runsOnIt =
                status.StoreId == store
                && status.Phase != Phase.Starting
                && status.Map?.DatasetId == map?.DatasetId
                && map?.HasReplaced(status) != true;
            if (runsOnIt && (found is null || silo.Generation >= found.Status.Silo.Generation))
            {
                found = peer;
            }
        }

        return found;
    }

    /// <summary>The status of each other member, or null if one is away or has said more than this map has.</summary>
    public List<NodeStatus>? OtherMembers(ClusterMap map, Guid self)
    {
        List<NodeStatus> members = [];
        foreach (var store in map.Members().Where(store => store != self))
        {
            if (Find(store) is not { Map: { } theirs } member || !map.Merge(theirs).SaysTheSameAs(map))
            {
                return null;
            }

            members.Add(member);
        }

        return members;
    }

    /// <summary>Returns whether this is news to whoever waits for a store or for a silo's phase.</summary>
    public bool Note(NodeStatus status)
    {
        lock (_noting)
        {
            var known = _bySilo.GetValueOrDefault(status.Silo)?.Status;
            if (known is not null && IsOlder(status, known))
            {
                return false;
            }

            _bySilo[status.Silo] = new Peer(status, status.Clock - SiloClock.Now);
            return known?.Phase != status.Phase
                || known.Map?.DatasetId != status.Map?.DatasetId
                || known.IsRestoring != status.IsRestoring;
        }
    }

    /// <summary>Returns the silo's last word, if it had one here.</summary>
    public NodeStatus? Forget(SiloAddress silo) => _bySilo.TryRemove(silo, out var peer) ? peer.Status : null;

    /// <summary>Statuses of protocol 0 have no clock, but a silo never goes back to an earlier phase, or to having no dataset.</summary>
    private static bool IsOlder(NodeStatus status, NodeStatus known) =>
        status.Clock < known.Clock || status.Phase < known.Phase || (status.Map is null && known.Map is not null);
}

/// <param name="Status">What the silo said last.</param>
/// <param name="ClockOffset">How far its clock is ahead of this silo's, at least: the status took some time to come.</param>
internal sealed record Peer(NodeStatus Status, long ClockOffset);
