using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using F2.Storage;

namespace F2.Orleans.Cluster.Handoff;

/// <summary>Deletes the records of partitions that have left or never arrived. Only then can such a partition come here again, so no deleted key comes back with it.</summary>
internal static class Janitor
{
    /// <summary>The state is read first, so a listing that is not seen here finds these partitions gone.</summary>
    public static HashSet<int> Droppable(Node node)
    {
        var garbage = node.Keeper.State.Held(HoldingKind.Garbage).ToHashSet();
        garbage.ExceptWith(node.Lister.PartitionsInUse());
        return garbage;
    }

    public static async Task DropGarbageAsync(Node node, CancellationToken cancellationToken)
    {
        // Nothing but this turns garbage into anything else, and after these waits nothing writes to it.
        var garbage = Droppable(node);
        await node.Partitions.DrainAsync(garbage, cancellationToken).ConfigureAwait(false);
        await node.Receiver.DrainAsync(cancellationToken).ConfigureAwait(false);

        try
        {
            await foreach (
                var record in node
                    .Store.ScanAsync(cancellationToken)
                    .Where(record => garbage.Contains(Operation.PartitionOf(record.Key.Span)))
                    .ConfigureAwait(false)
            )
            {
                await node.Store.Host.ImportAsync(record.Key, default, F2Version.None).ConfigureAwait(false);
            }
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.Damaged)
        {
            // A scan fails only after it has given every readable record, and what cannot be read cannot come back.
        }

        await node
            .Keeper.UpdateAsync(state =>
                state.With((partition, holding) => garbage.Contains(partition) ? default : holding)
            )
            .ConfigureAwait(false);
    }
}
