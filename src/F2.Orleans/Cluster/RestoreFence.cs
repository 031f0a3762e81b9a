using F2.Orleans.Cluster.State;
using F2.Storage.Operations;

namespace F2.Orleans.Cluster;

/// <summary>
/// Keeps a restored store from acting on what it owned when its backup was taken. It serves and hands over nothing until every other store
/// has told it what has moved since. The fence is a file in its directory, so it outlasts a restart.
/// </summary>
internal sealed class RestoreFence(Node node)
{
    // The first start renames the mark, before gossip can add stores to the backup's map.
    private const string WasAlone = "restored-alone";
    private const string HadPeers = "restored-with-peers";

    private volatile string? _mark;

    public bool IsUp => _mark is not null;

    public async Task LoadAsync()
    {
        if (await Migration.FindRestoredMarkAsync(node.Store, WasAlone, HadPeers).ConfigureAwait(false) is not { } mark)
        {
            return;
        }

        _mark = mark;
        if (mark is not (WasAlone or HadPeers))
        {
            _mark = node.Keeper.State.Map?.Stores.Any(store => store.Key != node.Id && store.Value.State < F2StoreState.Drained) == true ? HadPeers : WasAlone;
            await Migration.ChangeRestoredMarkAsync(node.Store, mark, _mark).ConfigureAwait(false);
        }

        node.Logger.WaitingAfterRestore(node.Name);
    }

    /// <param name="hasHeardAll">Whether a map has all that every other store in it has said.</param>
    public async Task TryLiftAsync(Func<ClusterMap, bool> hasHeardAll)
    {
        if (_mark is not { } mark || await node.Gossip.PollAllAsync().ConfigureAwait(false) is null)
        {
            return;
        }

        // Every store that joined later is known to the backup's other stores. If it has none, only the option tells that
        // the cluster may have grown, and only a store that has partitions, unlike a new and empty one, can tell how.
        if (node.Keeper.State.Map is not { } map || (hasHeardAll(map) && (mark == HadPeers || node.Settings.InitialSiloCount == 1 || map.Partitions.Any(entry => entry.Owner != node.Id))))
        {
            await Migration.ChangeRestoredMarkAsync(node.Store, mark, to: null).ConfigureAwait(false);
            _mark = null;
            node.Logger.ServingAfterRestore(node.Name, node.Keeper.State.Held(HoldingKind.Owned).Count(), node.Keeper.State.Lacking(node.Id).Count());
            node.Announce();
        }
    }
}
