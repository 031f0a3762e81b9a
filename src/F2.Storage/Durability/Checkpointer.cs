using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Durability;

/// <summary>
/// Makes the tiers durable as they are, so that the journal and the truncated ends of the logs can go.
/// The order is fixed: sync what the manifest will name, commit the manifest, and only then delete.
/// Writes go on meanwhile, but compaction must not.
/// </summary>
internal sealed class Checkpointer(
    Disk disk,
    TierSet tiers,
    VersionClock versions,
    Journal? journal,
    Manifest committed,
    long firstJournalFile
)
{
    private volatile Manifest _committed = committed;
    private volatile Manifest? _pinned;
    private long _snapshotVersion = versions.Last;
    private bool _needsEarlierJournal = true;
    private bool _hasEarlierJournal = true;

    public long Count { get; private set; }

    public bool IsDue =>
        journal?.Length > tiers.Sizing.JournalLengthBytes
        || versions.NeedsLease
        || TruncatedBytes > (tiers.Space.IsTight ? 0 : 4 * tiers.Sizing.SlackBytes)
        || (disk.IsFull && HasPieceUnsaved);

    /// <summary>Whether a write of this run is in no checkpoint.</summary>
    public bool HasUnsavedWrites => versions.Last != _snapshotVersion;

    /// <summary>Whether writers are gaining on a checkpoint that waits for its turn.</summary>
    public bool IsPressing => journal?.Length > tiers.Sizing.JournalLengthBytes / 2 * 3 || versions.IsExhausted;

    /// <summary>Whether writers have outrun checkpoints, and must wait for one.</summary>
    public bool IsOverdue =>
        journal?.Length > 2 * tiers.Sizing.JournalLengthBytes
        || versions.IsExhausted
        || (tiers.Space.IsLow && HasPieceUnsaved);

    public bool WouldFreeDisk => TruncatedBytes >= _committed.SegmentBytes;

    /// <summary>On a full disk, deletes must not use up the reserve between two checkpoints.</summary>
    private bool HasPieceUnsaved =>
        (journal?.Length ?? 0) + tiers.Hot.Log.Tail - _committed.Tiers.Hot.End > tiers.Space.PieceBytes;

    private long TruncatedBytes =>
        tiers.Hot.Log.Begin
        + tiers.Cold.Log.Begin
        + tiers.Cold.Index.Log.Begin
        - (_committed.Tiers.Hot.Begin + _committed.Tiers.Cold.Begin + _committed.Tiers.Chunks.Begin);

    /// <summary>Takes a checkpoint that holds every write completed before the call.</summary>
    /// <param name="isLast">Whether all writes have ended, so that no journal is needed afterwards.</param>
    public async Task RunAsync(bool isLast = false)
    {
        if (journal is not null && !isLast && Count == 0)
        {
            await StartJournalAsync(journal).ConfigureAwait(false);
        }

        await CommitAsync(hasJournal: journal is not null && !isLast).ConfigureAwait(false);
        versions.Extend(_committed.VersionCeiling);
        Count++;
        await DeleteUnneededFilesAsync().ConfigureAwait(false);
    }

    /// <summary>Keeps the last checkpoint's files, whatever later ones would delete. It must not overlap a checkpoint.</summary>
    public Manifest Pin()
    {
        journal?.Space.Pin(_committed.JournalBegin);
        return _pinned = _committed;
    }

    public void Unpin()
    {
        journal?.Space.Pin(null);
        _pinned = null;
    }

    /// <summary>Deletes what the last checkpoint does not name. It must not overlap a checkpoint or compaction.</summary>
    public Task DeleteUnneededFilesAsync() =>
        disk.RunAsync(() =>
        {
            var (committed, pinned) = (_committed, _pinned);
            foreach (
                var (log, kind) in new[] { tiers.Hot.Log, tiers.Cold.Log, tiers.Cold.Index.Log }.Zip(StoredLog.All)
            )
            {
                var begin = kind.RangeIn(committed.Tiers).Begin;
                log.File.Segments.CloseBelow(begin);
                disk.Delete(kind.Family, number =>
                    number < begin / committed.SegmentBytes
                    && (pinned is null || !kind.RangeIn(pinned.Tiers).Touches(number, pinned.SegmentBytes))
                );
                if (tiers.Space.IsTight && pinned is null)
                {
                    log.File.Segments.DiscardBelow(begin);
                }
            }

            DeleteOtherSnapshots();
            if (_hasEarlierJournal && !_needsEarlierJournal)
            {
                disk.Delete(FileFamily.Journal, number => number < firstJournalFile);
                _hasEarlierJournal = false;
            }
        });

    /// <summary>
    /// A manifest may name a journal only once its first file exists. Until then no versions are leased, so nothing
    /// is written.
    /// </summary>
    private async Task StartJournalAsync(Journal started)
    {
        try
        {
            await started.Space.WaitToCoverAsync(started.DurableEnd, default).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull && _committed.HasJournal)
        {
            // A checkpoint may take less room than that file, and it frees the journal of the run that crashed.
            await CommitAsync(hasJournal: false).ConfigureAwait(false);
            await DeleteUnneededFilesAsync().ConfigureAwait(false);
            await started.Space.WaitToCoverAsync(started.DurableEnd, default).ConfigureAwait(false);
        }
    }

    private async Task CommitAsync(bool hasJournal)
    {
        await FlushJournalAsync().ConfigureAwait(false);
        var next = _committed with
        {
            HasJournal = hasJournal,
            JournalBegin = journal?.DurableEnd ?? _committed.JournalBegin,
            VersionCeiling = versions.NextCeiling,
        };

        // The logs' ends do not tell whether anything was written: the last checkpoint may have sealed a record that its
        // snapshot came too early for. After the drain, every write up to this version is in the index.
        var version = versions.Last;
        var hasChanged =
            version != _snapshotVersion
            || StateAt(tiers.Hot.Log.Tail, tiers.Cold.Log.Tail, tiers.Cold.Index.Log.Tail) != next.Tiers;
        await tiers.Epochs.DrainAsync().ConfigureAwait(false);
        try
        {
            next = hasChanged ? await SaveTiersAsync(next).ConfigureAwait(false) : next;
            await disk.RunAsync(() => ManifestFile.Commit(disk, next)).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error != F2StorageError.StoreFailed)
        {
            // The old manifest stands. On a full disk, the new snapshot holds space that the next attempt needs.
            await disk.RunAsync(DeleteOtherSnapshots).ConfigureAwait(false);
            throw;
        }

        (_committed, _snapshotVersion) = (next, version);
        _needsEarlierJournal = false;
        journal?.Space.Release(next.JournalBegin);
    }

    private async Task<Manifest> SaveTiersAsync(Manifest next)
    {
        await disk.RunAsync(() =>
            {
                DeleteOtherSnapshots();
                IndexSnapshot.Write(disk, tiers, next.Seed, next.Snapshot + 1);
            })
            .ConfigureAwait(false);

        // Sealing after the snapshot covers every address in it.
        var state = StateAt(
            await tiers.Hot.Log.SealAsync().ConfigureAwait(false),
            await tiers.Cold.Log.SealAsync().ConfigureAwait(false),
            await tiers.Cold.Index.Log.SealAsync().ConfigureAwait(false)
        );
        await disk.RunAsync(() => tiers.ForEachLogOnDisk(log => log.File.Segments.Sync())).ConfigureAwait(false);

        // The tiers may now hold later writes too. The journal must not lack those, or replay would mix two histories.
        await FlushJournalAsync().ConfigureAwait(false);
        return next with { Snapshot = next.Snapshot + 1, Tiers = state };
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
            cold.LiveBytes
        );
    }

    private void DeleteOtherSnapshots() =>
        disk.Delete(FileFamily.Index, number => number != _committed.Snapshot && number != _pinned?.Snapshot);
}
