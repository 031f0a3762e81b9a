using F2.Orleans.Cluster.State;
using F2.Storage.Operations;

namespace F2.Orleans.Cluster;

/// <summary>
/// Keeps a restored store from acting on what it owned when its backup was taken. It serves and hands over nothing until every other store
/// has told it what has moved since. The fence is a file in its directory, so it outlasts a restart.
/// </summary>
internal sealed class RestoreFence(Node node)
{
    private volatile bool _isUp;
    private bool _hadPeers;

    public bool IsUp => _isUp;

    public async Task LoadAsync()
    {
        if (_isUp = await Migration.IsRestoredAsync(node.Store).ConfigureAwait(false))
        {
            _hadPeers = node.Keeper.State.Map?.Stores.Any(store => store.Key != node.Id && store.Value.State < F2StoreState.Drained) == true;
            node.Logger.WaitingAfterRestore(node.Name);
        }
    }

    /// <param name="hasHeardAll">Whether a map has all that every other store in it has said.</param>
    public async Task TryLiftAsync(Func<ClusterMap, bool> hasHeardAll)
    {
        if (!_isUp || await node.Gossip.PollAllAsync().ConfigureAwait(false) is null)
        {
            return;
        }

        // Every store that joined later is known to the backup's other stores. If it has none, only the option tells that
        // the cluster may have grown, and only a store that has partitions, unlike a new and empty one, can tell how.
        if (node.Keeper.State.Map is not { } map || (hasHeardAll(map) && (_hadPeers || node.Settings.InitialSiloCount == 1 || map.Partitions.Any(entry => entry.Owner != node.Id))))
        {
            await Migration.AcceptRestoreAsync(node.Store).ConfigureAwait(false);
            _isUp = false;
            node.Logger.ServingAfterRestore(node.Name, node.Keeper.State.Held(HoldingKind.Owned).Count(), node.Keeper.State.Lacking(node.Id).Count());
            node.Announce();
        }
    }
}
