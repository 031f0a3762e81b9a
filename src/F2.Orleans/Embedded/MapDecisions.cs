using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;

namespace F2.Orleans.Embedded;

/// <summary>
/// The changes that a store makes to the map of its own accord: founding the dataset, noting that all others know it,
/// inheriting from a lost store, and lifting its restore fence.
/// </summary>
internal sealed class MapDecisions(
    OwnStore self,
    StateKeeper keeper,
    PeerTable peers,
    Gossip gossip,
    RestoreFence fence,
    NodeSettings settings
)
{
    /// <summary>
    /// A single silo serves from the moment that its start returns. Silos of a cluster wait for no one.
    /// </summary>
    public Task DecideAtStartAsync() => settings.InitialSiloCount == 1 ? DecideAsync() : Task.CompletedTask;

    /// <summary>One caller at a time.</summary>
    public async Task DecideAsync()
    {
        // Founding rests on answers that were all given just now.
        List<NodeStatus>? answers = null;
        if (self.Map is null)
        {
            answers = await gossip.PollAllAsync().ConfigureAwait(false);
        }

        await keeper.UpdateAsync(state => state with { Map = NextMap(state.Map, answers) }).ConfigureAwait(false);
        await fence.TryLiftAsync().ConfigureAwait(false);
    }

    private ClusterMap? NextMap(ClusterMap? map, List<NodeStatus>? answers)
    {
        if (map is null)
        {
            return TryFound(answers);
        }

        map = Inherit(map);
        map = Introduce(map);
        return NoteMoveIn(map);
    }

    /// <summary>With no dataset in sight and enough empty stores up, the one with the lowest id founds it.</summary>
    /// <param name="answers">The status of every other silo, or null if one did not answer.</param>
    private ClusterMap? TryFound(List<NodeStatus>? answers)
    {
        if (answers is null)
        {
            return null;
        }

        var founders = answers.Append(self.Status()).DistinctBy(peer => peer.StoreId).ToList();
        if (founders.Count < settings.InitialSiloCount || !answers.Concat(peers.All).All(LetsThisStoreFound))
        {
            return null;
        }

        return ClusterMap.Found(founders.Select(peer => (peer.StoreId, peer.Location)));
    }

    private bool LetsThisStoreFound(NodeStatus peer) =>
        peer is { Map: null, Phase: Phase.Running } && peer.StoreId.CompareTo(self.Id) > 0;

    private ClusterMap NoteMoveIn(ClusterMap map)
    {
        var entry = map.Stores[self.Id];
        return settings.MovesIn && !entry.HasMovedIn ? map.With(self.Id, entry with { HasMovedIn = true }) : map;
    }

    /// <summary>
    /// A new store takes partitions only once all others know of it. Otherwise one of them could later inherit those
    /// partitions from under it.
    /// </summary>
    private ClusterMap Introduce(ClusterMap map)
    {
        var entry = map.Stores[self.Id];
        if (entry.IsKnownToAll || !AllOthersSay(map, theirs => theirs.Stores.ContainsKey(self.Id)))
        {
            return map;
        }

        return map.With(self.Id, entry with { IsKnownToAll = true });
    }

    /// <summary>
    /// Takes a lost store's partitions, as empty, once every other store has recorded that this one is its heir. From
    /// then on none of them listens to the lost store, and what they had heard from it is in this map. So a partition
    /// that it had handed over stays where it is.
    /// </summary>
    private ClusterMap Inherit(ClusterMap map)
    {
        var owners = map.Partitions.Select(entry => entry.Owner).Distinct();
        var lost = owners.Where(owner => map.IsLost(owner) && map.HeirOf(owner) == self.Id).ToHashSet();
        if (lost.Count == 0 || !AllOthersSay(map, theirs => lost.All(store => theirs.HeirOf(store) == self.Id)))
        {
            return map;
        }

        return map.With((partition, entry) => lost.Contains(entry.Owner) ? map.TakenBy(self.Id, partition) : entry);
    }

    /// <summary>
    /// Whether something holds in every other member's map. While a store is restoring, members may be missing.
    /// </summary>
    private bool AllOthersSay(ClusterMap map, Func<ClusterMap, bool> holds)
    {
        if (self.IsRestoring || peers.OtherMembers(map) is not { } members)
        {
            return false;
        }

        return members.TrueForAll(member => !member.IsRestoring && holds(member.Map!));
    }
}
