using System.Collections.Concurrent;
using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Orleans.Records;

namespace F2.Orleans.Embedded.Membership;

/// <summary>
/// The last status of each other silo that answers. It is a cache: a wrong entry costs a retry, never a wrong result.
/// </summary>
internal sealed class PeerTable(OwnStore self)
{
    private readonly ConcurrentDictionary<SiloAddress, Peer> _bySilo = new();
    private readonly Lock _noting = new();

    public IEnumerable<NodeStatus> All => _bySilo.Select(peer => peer.Value.Status);

    /// <summary>The other silo that runs on a store of this dataset, or null if none answers.</summary>
    public Peer? Find(Guid store)
    {
        var map = self.Map;
        Peer? newest = null;
        foreach (var (silo, peer) in _bySilo)
        {
            var isNewer = newest is null || silo.Generation >= newest.Status.Silo.Generation;
            if (isNewer && RunsOn(peer.Status, store, map))
            {
                newest = peer;
            }
        }

        return newest;
    }

    /// <summary>The status of any store, this one included, or null if it is away.</summary>
    public NodeStatus? StatusOf(Guid store) => store == self.Id ? self.Status() : Find(store)?.Status;

    /// <summary>The silo of any store, this one included, or null if it is away.</summary>
    public SiloInfo? SiloOf(Guid store) => store == self.Id ? self.Info : Find(store)?.Info;

    /// <summary>The status of each other member, or null if one is away or has said more than this map has.</summary>
    public List<NodeStatus>? OtherMembers(ClusterMap map)
    {
        List<NodeStatus> members = [];
        foreach (var store in map.Members().Where(store => store != self.Id))
        {
            var member = Find(store)?.Status;
            if (member?.Map is not { } theirs || !map.Merge(theirs).SaysTheSameAs(map))
            {
                return null;
            }

            members.Add(member);
        }

        return members;
    }

    public IEnumerable<int> UnservedPartitions() => Enumerable.Range(0, GrainKey.PartitionCount).Where(IsUnserved);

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

            var info = new SiloInfo(
                status.Silo,
                status.Protocol,
                status.MaxMessageBytes,
                ClockOffset: status.Clock - SiloClock.Now
            );
            _bySilo[status.Silo] = new Peer(status, info);
            return known is null || DiffersForWaiters(status, known);
        }
    }

    /// <summary>Returns the silo's last status, if it had one here.</summary>
    public NodeStatus? Forget(SiloAddress silo) => _bySilo.TryRemove(silo, out var peer) ? peer.Status : null;

    private static bool RunsOn(NodeStatus status, Guid store, ClusterMap? map)
    {
        if (status.StoreId != store || status.Phase == Phase.Starting)
        {
            return false;
        }

        return status.Map?.DatasetId == map?.DatasetId && map?.HasReplaced(status) != true;
    }

    private static bool IsOlder(NodeStatus status, NodeStatus known)
    {
        // A status of protocol 0 has no clock. But a silo never goes back to an earlier phase, or loses its dataset.
        var lacksDataset = status.Map is null && known.Map is not null;
        return status.Clock < known.Clock || status.Phase < known.Phase || lacksDataset;
    }

    private static bool DiffersForWaiters(NodeStatus status, NodeStatus known) =>
        status.Phase != known.Phase
        || status.Map?.DatasetId != known.Map?.DatasetId
        || status.IsRestoring != known.IsRestoring;

    /// <summary>
    /// Whether a partition's owner is away, or knows that it is the owner and still does not answer for it.
    /// </summary>
    private bool IsUnserved(int partition)
    {
        if (self.Map?.Partitions[partition] is not { } entry)
        {
            return true;
        }

        if (entry.Owner == self.Id)
        {
            return !self.Serves(partition);
        }

        if (Find(entry.Owner)?.Status is not { } owner)
        {
            return true;
        }

        return owner.Map?.Partitions[partition] == entry && !owner.Owned[partition];
    }
}

/// <param name="Status">What a silo said last.</param>
/// <param name="Info">What follows from that for messages to it.</param>
internal sealed record Peer(NodeStatus Status, SiloInfo Info);
