using F2.Orleans.Cluster.State;

namespace F2.Orleans.Cluster;

/// <summary>
/// Keeps a restored store from acting on what it owned when its backup was taken. It serves, takes and hands over nothing
/// until it knows what has moved since. The fence is a file in its directory, so it outlasts a restart.
/// </summary>
/// <remarks>
/// It waits for two things. Every other member must have recorded its new incarnation: from then on none listens to late
/// messages of the directory that it replaces, and what they had heard from that one is in this store's map.
/// And its map must have every member. A store that serves partitions is a witness of that, because no store joins without
/// its knowledge. Restored stores cannot vouch for each other, since all have forgotten the same.
/// </remarks>
internal sealed class RestoreFence(Node node)
{
    // Releases of protocol 0 rename the mark to one of these.
    private static readonly string[] OtherMarks = ["restored-alone", "restored-with-peers"];

    private volatile string? _mark;
    private bool _hasNewIncarnation;

    public bool IsUp => _mark is not null;

    public async Task LoadAsync()
    {
        _mark = await node.Store.Host.FindRestoredMarkAsync(OtherMarks).ConfigureAwait(false);
        if (IsUp)
        {
            node.Logger.WaitingAfterRestore(node.Name);
        }
    }

    /// <summary>One caller at a time.</summary>
    public async Task TryLiftAsync()
    {
        // A silo that does not answer may run on a forgotten store, or on the directory that this one would replace.
        if (_mark is not { } mark || await node.Gossip.PollAllAsync().ConfigureAwait(false) is null)
        {
            return;
        }

        if (node.Keeper.State.Map is null || !node.IsServing)
        {
            return;
        }

        await node.Keeper.UpdateAsync(WithNewIncarnation).ConfigureAwait(false);
        _hasNewIncarnation = true;

        var state = node.Keeper.State;
        var members = node.Peers.OtherMembers(state.Map!, node.Id);
        if (members is null || !members.TrueForAll(member => HasRecorded(member, state.Incarnation)))
        {
            return;
        }

        if (!members.Exists(member => member.Owned.Contains(true)))
        {
            if (!MayServeWithoutWitness(state, members))
            {
                return;
            }

            await StartBranchAsync(members).ConfigureAwait(false);
        }

        await node.Store.Host.RemoveRestoredMarkAsync(mark).ConfigureAwait(false);
        _mark = null;
        var served = node.Keeper.State.Held(HoldingKind.Owned).Count();
        node.Logger.ServingAfterRestore(node.Name, served, node.Keeper.State.Lacking(node.Id).Count());
        node.Announce();
    }

    /// <summary>Whether every member is up, none can be a witness, and the restored ones are too few to serve without the operator's word.</summary>
    public bool NeedsConfirmation()
    {
        if (node.Keeper.State.Map is not { } map || node.Peers.OtherMembers(map, node.Id) is not { } members)
        {
            return false;
        }

        members.Add(node.Status());
        return members.Exists(member => member.IsRestoring)
            && !members.Exists(member => member.Owned.Contains(true))
            && CountStores(map, members) < node.Settings.InitialSiloCount;
    }

    /// <summary>
    /// The stores that the restored ones account for. Empty stores that have joined since do not count.
    /// One that has been declared lost since does, because it keeps its partitions until the fences are lifted.
    /// </summary>
    public static int CountStores(ClusterMap map, IEnumerable<NodeStatus> statuses)
    {
        var restored = statuses.Where(status => status.IsRestoring).Select(status => status.StoreId);
        return map.Partitions.Select(entry => entry.Owner).Union(restored).Count();
    }

    private bool HasRecorded(NodeStatus member, long incarnation) =>
        member.Protocol == 0 || member.Map!.IncarnationOf(node.Id) == incarnation;

    /// <summary>Only the operator can know that no store is missing, and says so by the option or by a call.</summary>
    private bool MayServeWithoutWitness(LocalState state, List<NodeStatus> members) =>
        state.Map!.Stores[node.Id].ConfirmedIncarnation == state.Incarnation
        || CountStores(state.Map, [node.Status(), .. members]) >= node.Settings.InitialSiloCount;

    /// <summary>Draws an incarnation at each start behind the fence, and again if an earlier restore turns out to have had a higher one.</summary>
    private LocalState WithNewIncarnation(LocalState state)
    {
        const int RandomBits = 16;
        var entry = state.Map!.Stores[node.Id];
        if (_hasNewIncarnation && entry.Incarnation == state.Incarnation)
        {
            return state;
        }

        // The time and the random part keep two restores of one backup apart, and mostly in order.
        var now = DateTimeOffset.UtcNow.ToUnixTimeMilliseconds() << RandomBits;
        var incarnation = Math.Max(now, entry.Incarnation) + 1 + Random.Shared.Next(1 << RandomBits);
        var reborn = state with
        {
            Incarnation = incarnation,
            Map = state.Map.With(node.Id, entry with { Incarnation = incarnation }),
        };

        // A backup has no writes that exist nowhere else.
        return reborn.With((_, holding) => holding with { Branch = null });
    }

    private Task StartBranchAsync(List<NodeStatus> members)
    {
        // Such a silo would drop the branch from the entries that it makes, and they would pass for another history.
        if (members.Exists(member => member.Protocol == 0))
        {
            return Task.CompletedTask;
        }

        return node.Keeper.UpdateAsync(state =>
            state with
            {
                Map = state.Map! with { Branch = Math.Max(state.Map.Branch + 1, state.Incarnation) },
            }
        );
    }
}
