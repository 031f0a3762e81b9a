using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// Deletes the records of partitions that have left or never arrived. Only then can such a partition come here again,
/// so no deleted key comes back with it.
/// </summary>
internal sealed class Janitor(
    F2Store store,
    StateKeeper keeper,
    PartitionGates gates,
    ListServer lister,
    HandoffReceiver receiver
)
{
    public bool HasWork => Droppable().Count > 0;

    public async Task DropGarbageAsync(CancellationToken cancellationToken)
    {
        // Nothing but this turns garbage into anything else, and after these waits nothing writes to it.
        var garbage = Droppable();
        await gates.DrainAsync(garbage, cancellationToken).ConfigureAwait(false);
        await receiver.DrainAsync(cancellationToken).ConfigureAwait(false);

        await DeleteRecordsAsync(garbage, cancellationToken).ConfigureAwait(false);
        await keeper.UpdateAsync(MarkAsEmpty).ConfigureAwait(false);

        LocalState MarkAsEmpty(LocalState state) =>
            state.With(
                (partition, holding) => garbage.Contains(partition) ? new Holding(HoldingKind.Nothing) : holding
            );
    }

    /// <summary>The state is read first, so a listing that is not seen here finds these partitions gone.</summary>
    private HashSet<int> Droppable()
    {
        var garbage = keeper.State.Held(HoldingKind.Garbage).ToHashSet();
        garbage.ExceptWith(lister.PartitionsInUse());
        return garbage;
    }

    private async Task DeleteRecordsAsync(HashSet<int> partitions, CancellationToken cancellationToken)
    {
        try
        {
            await foreach (var record in store.ScanAsync(cancellationToken).ConfigureAwait(false))
            {
                if (partitions.Contains(GrainKey.PartitionOf(record.Key.Span)))
                {
                    await store.Host.ImportAsync(record.Key, value: default, F2Version.None).ConfigureAwait(false);
                }
            }
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.Damaged)
        {
            // A scan fails only after it has given every readable record, and what cannot be read cannot come back.
        }
    }
}
