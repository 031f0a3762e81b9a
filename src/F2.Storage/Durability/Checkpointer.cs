using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Durability;

/// <summary>
/// Makes the tiers durable as they are, so that the journal and the truncated ends of the logs can go.
/// The order is fixed: sync what the manifest will name, commit the manifest, and only then delete.
/// Writes go on meanwhile, but compaction must not.
/// </summary>
internal sealed class Checkpointer(Disk disk, TierSet tiers, VersionClock versions, Journal? journal, Manifest committed)
{
    private volatile Manifest _committed = committed;
    private long _lastSnapshot = committed.Snapshot;

    public long Count { get; private set; }

    public bool IsDue => journal?.Length > tiers.Sizing.JournalLengthBytes || versions.NeedsLease || TruncatedBytes > tiers.Sizing.SlackBytes;

    /// <summary>Whether writers have outrun checkpoints, and must wait for one.</summary>
    public bool IsOverdue => journal?.Length > 2 * tiers.Sizing.JournalLengthBytes || versions.IsExhausted;

    private long TruncatedBytes =>
        tiers.Hot.Log.Begin + tiers.Cold.Log.Begin + tiers.Cold.Index.Log.Begin
        - (_committed.Tiers.Hot.Begin + _committed.Tiers.Cold.Begin + _committed.Tiers.Chunks.Begin);

    /// <summary>Takes a checkpoint that holds every write completed before the call.</summary>
    /// <param name="isLast">Whether all writes have ended, so that no journal is needed afterwards.</param>
    public async Task RunAsync(bool isLast = false)
    {
        await FlushJournalAsync().ConfigureAwait(false);
        var next = _committed with
        {
            HasJournal = journal is not null && !isLast,
            JournalBegin = journal?.DurableEnd ?? _committed.JournalBegin,
            VersionCeiling = versions.NextCeiling,
        };

        // A write to the mutable region changes no address, but that region lies beyond the committed end.
        if (StateAt(tiers.Hot.Log.Tail, tiers.Cold.Log.Tail, tiers.Cold.Index.Log.Tail) != next.Tiers)
        {
            // A number is never tried twice: a commit that reported a failure may still have taken effect.
            var snapshot = ++_lastSnapshot;
            await disk.RunAsync(() => WriteSnapshot(snapshot)).ConfigureAwait(false);

            // Sealing after the snapshot covers every address in it.
            var state = StateAt(
                await tiers.Hot.Log.SealAsync().ConfigureAwait(false),
                await tiers.Cold.Log.SealAsync().ConfigureAwait(false),
                await tiers.Cold.Index.Log.SealAsync().ConfigureAwait(false));
            next = next with { Snapshot = snapshot, Tiers = state };

            // The tiers may now hold later writes too. The journal must not lack those, or replay would mix two histories.
            await FlushJournalAsync().ConfigureAwait(false);
        }

        await disk.RunAsync(() => Commit(next)).ConfigureAwait(false);
    }

    private ValueTask FlushJournalAsync() => journal?.FlushAsync() ?? default;

    private TierState StateAt(long hotEnd, long coldEnd, long chunksEnd)
    {
        var cold = tiers.Cold;
        return new TierState(
            new LogRange(tiers.Hot.Log.Begin, hotEnd),
            new LogRange(cold.Log.Begin, coldEnd),
            new LogRange(cold.Index.Log.Begin, chunksEnd),
            cold.Index.Directory.Depth,
            cold.Index.Keys,
            cold.LiveBytes);
    }

    private void WriteSnapshot(long number)
    {
        try
        {
            IndexSnapshot.Write(disk, tiers, _committed.Seed, number);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            // Otherwise the attempts would swallow whatever space is freed.
            disk.Delete(FileFamily.Index.NameOf(number));
            throw;
        }
    }

    private void Commit(Manifest next)
    {
        foreach (var log in tiers.LogsOnDisk)
        {
            log.File.Segments.Sync();
        }

        ManifestFile.Commit(disk, next);
        _committed = next;
        versions.Extend(next.VersionCeiling);
        journal?.Space.Release(next.JournalBegin);
        Count++;

        foreach (var log in tiers.LogsOnDisk)
        {
            log.File.Segments.DeleteOutside(log.Begin);
        }

        foreach (var number in FileFamily.Index.NumbersIn(disk.List()).Where(number => number != next.Snapshot))
        {
            disk.Delete(FileFamily.Index.NameOf(number));
        }
    }
}
