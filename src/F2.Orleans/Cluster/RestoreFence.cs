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

    public bool IsUp => _isUp;

    public async Task LoadAsync()
    {
        if (_isUp = await Migration.IsRestoredAsync(node.Store).ConfigureAwait(false))
        {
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

        // A backup from before the first silo was joined names no other store, and then only the option tells that there is one.
        if (node.Keeper.State.Map is not { } map || (hasHeardAll(map) && (map.Stores.Count > 1 || node.Settings.InitialSiloCount == 1)))
        {
            await Migration.AcceptRestoreAsync(node.Store).ConfigureAwait(false);
            _isUp = false;
            node.Logger.ServingAfterRestore(node.Name, node.Keeper.State.Held(HoldingKind.Owned).Count(), node.Keeper.State.Lacking(node.Id).Count());
            node.Announce();
        }
    }
}
