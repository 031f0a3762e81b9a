using System.Diagnostics.CodeAnalysis;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// The target's side of a handoff. It takes a copy only into partitions of which it has no records, and takes each
/// step once and in order. It never decides the outcome: it owns a staged copy when the map says that it was released.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "Disposing the semaphore would only strand its waiters.")]
internal sealed class HandoffReceiver(
    OwnStore self,
    StateKeeper keeper,
    StoreHost host,
    Gossip gossip,
    ParcelShelf shelf
)
{
    private readonly SemaphoreSlim _receiving = new(1);
    private readonly Dictionary<Guid, Progress> _progressBySource = [];

    /// <summary>Returns whether the step was taken, now or before.</summary>
    public async Task<bool> ReceiveAsync(HandoffStep step)
    {
        if (step.Sequence == 0)
        {
            await gossip.HearAsync(step.Source).ConfigureAwait(false);
        }

        await _receiving.WaitAsync().ConfigureAwait(false);
        try
        {
            return await TakeInOrderAsync(step).ConfigureAwait(false);
        }
        finally
        {
            _receiving.Release();
        }
    }

    /// <summary>
    /// Waits for the step that is being applied. Later ones find that their partitions have become garbage.
    /// </summary>
    public async Task DrainAsync(CancellationToken cancellationToken)
    {
        await _receiving.WaitAsync(cancellationToken).ConfigureAwait(false);
        _receiving.Release();
    }

    /// <summary>The holding that a partition has while this attempt brings it.</summary>
    private static Holding HoldingFor(HandoffStep step, int partition, HoldingKind kind) =>
        new(kind, step.Source.Map!.Partitions[partition].Epoch, step.Attempt, step.Source.Incarnation);

    private static bool Holds(LocalState state, HandoffStep step, HoldingKind kind) =>
        step.Partitions.All(partition => state.Holdings[partition] == HoldingFor(step, partition, kind));

    private static LocalState Mark(LocalState state, HandoffStep step, HoldingKind kind) =>
        state.With(
            (partition, holding) => step.Partitions.Contains(partition) ? HoldingFor(step, partition, kind) : holding
        );

    private async Task<bool> TakeInOrderAsync(HandoffStep step)
    {
        if (!self.IsServing || self.IsRestoring)
        {
            return false;
        }

        // Attempts rise only within an incarnation. A store that is restored twice may start lower the second time.
        var attempt = (step.Source.Incarnation, step.Attempt);
        var progress = _progressBySource.GetValueOrDefault(step.Source.StoreId);
        var expected = attempt == progress.Attempt ? progress.NextSequence : 0;
        if (attempt.CompareTo(progress.Attempt) < 0 || step.Sequence > expected)
        {
            return false;
        }

        if (step.Sequence < expected)
        {
            return true;
        }

        var taking = step.Sequence == 0 ? ReserveAsync(step) : ApplyAsync(step);
        if (!await taking.ConfigureAwait(false))
        {
            return false;
        }

        _progressBySource[step.Source.StoreId] = new Progress(attempt, step.Sequence + 1);
        return true;
    }

    private async Task<bool> ReserveAsync(HandoffStep step)
    {
        await keeper.UpdateAsync(Reserve).ConfigureAwait(false);
        return Holds(keeper.State, step, HoldingKind.Receiving);

        LocalState Reserve(LocalState state) =>
            MayReserve(state, step) ? Mark(state, step, HoldingKind.Receiving) : state;
    }

    private bool MayReserve(LocalState state, HandoffStep step)
    {
        var theirs = step.Source.Map!;
        if (state.Map is not { } map || map.DatasetId != theirs.DatasetId)
        {
            return false;
        }

        var isSourceDisowned = map.IsLost(step.Source.StoreId) || map.HasReplaced(step.Source);
        if (isSourceDisowned || map.Stores[self.Id].State != F2StoreState.Active)
        {
            return false;
        }

        return step.Partitions.All(partition =>
            state.Holdings[partition].Kind == HoldingKind.Nothing
            && map.Partitions[partition].IsSameAs(theirs.Partitions[partition])
        );
    }

    private async Task<bool> ApplyAsync(HandoffStep step)
    {
        if (!Holds(keeper.State, step, HoldingKind.Receiving))
        {
            return false;
        }

        await host.RaiseVersionsAsync(step.LastVersion).ConfigureAwait(false);
        foreach (var record in step.Records)
        {
            if (ValueOf(record) is not { } value)
            {
                return false;
            }

            await host.ImportAsync(record.Key, value, new F2Version(record.Version)).ConfigureAwait(false);
        }

        if (step.IsLast)
        {
            return await StageAsync(step).ConfigureAwait(false);
        }

        if (step.Records.Length == 0)
        {
            // This leaves little to sync while the source's callers are waiting.
            await host.MakeDurableAsync().ConfigureAwait(false);
        }

        return true;
    }

    /// <summary>Returns null if the record's parcel is no longer here.</summary>
    private ReadOnlyMemory<byte>? ValueOf(MovedRecord record)
    {
        if (record.Parcel is null)
        {
            return record.Value;
        }

        if (shelf.Take(record.Parcel) is not { } value)
        {
            return null;
        }

        return new ReadOnlyMemory<byte>(value);
    }

    /// <summary>Saving the state makes every imported record durable first.</summary>
    private async Task<bool> StageAsync(HandoffStep step)
    {
        await keeper.UpdateAsync(Stage).ConfigureAwait(false);
        return Holds(keeper.State, step, HoldingKind.Staged);

        LocalState Stage(LocalState state) =>
            Holds(state, step, HoldingKind.Receiving) ? Mark(state, step, HoldingKind.Staged) : state;
    }

    /// <summary>How far a source's latest attempt has come.</summary>
    private readonly record struct Progress((long Incarnation, long Number) Attempt, int NextSequence);
}
