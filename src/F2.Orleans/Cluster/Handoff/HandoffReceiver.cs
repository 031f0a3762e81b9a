using System.Diagnostics.CodeAnalysis;
using F2.Orleans.Cluster.State;
using F2.Storage;

namespace F2.Orleans.Cluster.Handoff;

/// <summary>
/// The target's side of a handoff. It takes a copy only into partitions of which it has no records, and each step once and in order.
/// It never decides the outcome: it owns a staged copy when the map says that the source has released it.
/// </summary>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "The semaphore holds no handle, and disposing it would strand its waiters."
)]
internal sealed class HandoffReceiver(Node node)
{
    private readonly SemaphoreSlim _receiving = new(1);
    private readonly Dictionary<Guid, Progress> _progress = [];

    public async Task<bool> ReceiveAsync(HandoffStep step)
    {
        await (step.Sequence == 0 ? node.Gossip.HearAsync(step.Source) : Task.CompletedTask).ConfigureAwait(false);
        await _receiving.WaitAsync().ConfigureAwait(false);
        try
        {
            // Attempts rise only within an incarnation. A store that is restored twice may start lower the second time.
            var attempt = (step.Source.Incarnation, step.Attempt);
            var progress = _progress.GetValueOrDefault(step.Source.StoreId);
            var next = attempt == progress.Attempt ? progress.NextSequence : 0;
            if (attempt.CompareTo(progress.Attempt) < 0 || step.Sequence > next || !node.IsServing || node.Fence.IsUp)
            {
                return false;
            }

            if (
                step.Sequence == next
                && !await (next == 0 ? ReserveAsync(step) : ApplyAsync(step)).ConfigureAwait(false)
            )
            {
                return false;
            }

            _progress[step.Source.StoreId] = new Progress(attempt, Math.Max(next, step.Sequence + 1));
            return true;
        }
        finally
        {
            _receiving.Release();
        }
    }

    /// <summary>Waits for the step that is being applied. Later ones find that their partitions have become garbage.</summary>
    public async Task DrainAsync(CancellationToken cancellationToken)
    {
        await _receiving.WaitAsync(cancellationToken).ConfigureAwait(false);
        _receiving.Release();
    }

    private static Holding Expected(HandoffStep step, int partition, HoldingKind kind) =>
        new(kind, step.Source.Map!.Partitions[partition].Epoch, step.Attempt, step.Source.Incarnation);

    private static bool Holds(LocalState state, HandoffStep step, HoldingKind kind) =>
        step.Partitions.All(partition => state.Holdings[partition] == Expected(step, partition, kind));

    private static LocalState Mark(LocalState state, HandoffStep step, HoldingKind kind) =>
        state.With(
            (partition, holding) => step.Partitions.Contains(partition) ? Expected(step, partition, kind) : holding
        );

    private async Task<bool> ReserveAsync(HandoffStep step)
    {
        await node
            .Keeper.UpdateAsync(state => MayReserve(state, step) ? Mark(state, step, HoldingKind.Receiving) : state)
            .ConfigureAwait(false);
        return Holds(node.Keeper.State, step, HoldingKind.Receiving);
    }

    private async Task<bool> ApplyAsync(HandoffStep step)
    {
        if (!Holds(node.Keeper.State, step, HoldingKind.Receiving))
        {
            return false;
        }

        await node.Store.Host.RaiseVersionsAsync(step.LastVersion).ConfigureAwait(false);
        foreach (var record in step.Records)
        {
            var value = record.Value;
            if (record.Parcel is { } parcel)
            {
                if (node.Shelf.Take(parcel) is not { } whole)
                {
                    return false;
                }

                value = whole;
            }

            await node.Store.Host.ImportAsync(record.Key, value, new F2Version(record.Version)).ConfigureAwait(false);
        }

        if (step.IsLast)
        {
            await node
                .Keeper.UpdateAsync(state =>
                    Holds(state, step, HoldingKind.Receiving) ? Mark(state, step, HoldingKind.Staged) : state
                )
                .ConfigureAwait(false);
            return Holds(node.Keeper.State, step, HoldingKind.Staged);
        }

        // This leaves little to sync while the source's callers are waiting.
        await (step.Records.Length == 0 ? node.Store.Host.MakeDurableAsync() : Task.CompletedTask).ConfigureAwait(
            false
        );
        return true;
    }

    private bool MayReserve(LocalState state, HandoffStep step)
    {
        var theirs = step.Source.Map!;
        if (
            state.Map is not { } map
            || map.DatasetId != theirs.DatasetId
            || map.Stores[node.Id].State != F2StoreState.Active
        )
        {
            return false;
        }

        if (map.IsLost(step.Source.StoreId) || map.HasReplaced(step.Source))
        {
            return false;
        }

        return step.Partitions.All(partition =>
            state.Holdings[partition].Kind == HoldingKind.Nothing
            && map.Partitions[partition].IsSameAs(theirs.Partitions[partition])
        );
    }

    /// <summary>How far a source's latest attempt has come.</summary>
    private readonly record struct Progress((long Incarnation, long Number) Attempt, int NextSequence);
}
