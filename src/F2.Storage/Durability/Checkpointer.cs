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
    JournalFiles? journalFiles,
    Manifest committed,
    long firstJournalFile
)
{
    // Truncated data stays on disk until the next checkpoint. One is due when that data is this many times the slack.
    private const int SlacksPerCheckpoint = 4;

    private volatile Manifest _committed = committed;
    private volatile Manifest? _pinned;
    private long _snapshotVersion = versions.Last;

    // The journal files of the run before this one are needed until the first checkpoint of this run.
    private bool _needsEarlierJournal = true;
    private bool _hasEarlierJournal = true;

    public long Count { get; private set; }

    /// <summary>Called when a checkpoint has shortened the journal.</summary>
    public Action? Committed { get; set; }

    public bool IsDue =>
        JournalIsDue
        || versions.NeedsNewRange
        || TruncatedBytes > MaxTruncatedBytes
        || tiers.Cap is { CheckpointIsDue: true }
        || (disk.IsFull && HasPieceUnsaved);

    /// <summary>Whether a write of this run is in no checkpoint.</summary>
    public bool HasUnsavedWrites => versions.Last != _snapshotVersion;

    /// <summary>Whether writers are gaining on a checkpoint that waits for its turn.</summary>
    public bool IsPressing => journal?.Length > PressingJournalBytes || versions.IsExhausted;

    /// <summary>Whether writers have outrun checkpoints, and must wait for one.</summary>
    public bool IsOverdue =>
        journal?.Length > OverdueJournalBytes || versions.IsExhausted || (tiers.Space.IsLow && HasPieceUnsaved);

    /// <summary>Whether the journal is long enough for a checkpoint.</summary>
    public bool JournalIsDue => JournalBytes > tiers.Sizing.JournalLengthBytes;

    public long JournalBytes => journal?.Length ?? 0;

    /// <summary>How much the journal may grow before writers must wait.</summary>
    public long JournalRoom => OverdueJournalBytes - JournalBytes;

    public bool WouldFreeDisk => TruncatedBytes >= _committed.SegmentBytes;

    /// <summary>Halfway between the length at which a checkpoint is due and the one at which it is overdue.</summary>
    private long PressingJournalBytes => tiers.Sizing.JournalLengthBytes / 2 * 3;

    private long OverdueJournalBytes => 2 * tiers.Sizing.JournalLengthBytes;

    private long MaxTruncatedBytes => tiers.Space.IsTight ? 0 : SlacksPerCheckpoint * tiers.Sizing.SlackBytes;

    /// <summary>
    /// Whether more than one piece of the reserve has been written since the last checkpoint. On a full disk, deletes
    /// must not use up the reserve between two checkpoints.
    /// </summary>
    private bool HasPieceUnsaved
    {
        get
        {
            var hotLogBytes = tiers.Hot.Log.Tail - _committed.Tiers.Hot.End;
            return JournalBytes + hotLogBytes > tiers.Space.PieceBytes;
        }
    }

    /// <summary>
    /// What compaction has cut from the logs since the last checkpoint, which still names those bytes.
    /// </summary>
    private long TruncatedBytes
    {
        get
        {
            var begins = tiers.Hot.Log.Begin + tiers.Cold.Log.Begin + tiers.Cold.Index.Log.Begin;
            var savedBegins = _committed.Tiers.Hot.Begin + _committed.Tiers.Cold.Begin + _committed.Tiers.Chunks.Begin;
            return begins - savedBegins;
        }
    }

    /// <summary>Takes a checkpoint that holds every write completed before the call.</summary>
    /// <param name="isLast">Whether all writes have ended, so that no journal is needed afterwards.</param>
    public async Task RunAsync(bool isLast = false)
    {
        var hasJournal = journalFiles is not null && !isLast;
        if (hasJournal && Count == 0)
        {
            await PrepareFirstJournalFileAsync().ConfigureAwait(false);
        }

        await CommitAsync(hasJournal).ConfigureAwait(false);
        versions.Extend(_committed.VersionCeiling);
        Count++;
        await DeleteUnneededFilesAsync().ConfigureAwait(false);
    }

    /// <summary>
    /// Keeps the last checkpoint's files, whatever later ones would delete. It must not overlap a checkpoint.
    /// </summary>
    public Manifest Pin()
    {
        journalFiles?.Pin(_committed.JournalBegin);
        var pinned = _committed;
        _pinned = pinned;
        return pinned;
    }

    /// <summary>Releases the journal files of the pinned checkpoint, ahead of its other files.</summary>
    public void UnpinJournal() => journalFiles?.Unpin();

    public void Unpin()
    {
        UnpinJournal();
        _pinned = null;
    }

    /// <summary>
    /// Deletes what the last checkpoint does not name. It must not overlap a checkpoint or compaction.
    /// </summary>
    public Task DeleteUnneededFilesAsync() => disk.RunAsync(DeleteUnneededFiles);

    private void DeleteUnneededFiles()
    {
        var committed = _committed;
        var pinned = _pinned;
        var isTight = tiers.Space.IsTight;
        if (isTight)
        {
            // Compaction is copying into the reserve, and must get that space back.
            tiers.ScanPins.RevokeBelow(StoredLog.Cold.RangeIn(committed.Tiers).Begin);
            disk.FinishDeleting();
        }

        var scanned = tiers.ScanPins.ListRanges();
        HybridLog[] logs = [tiers.Hot.Log, tiers.Cold.Log, tiers.Cold.Index.Log];
        foreach (var (log, kind) in logs.Zip(StoredLog.All))
        {
            DeleteTruncatedFiles(log, kind, committed, pinned, kind == StoredLog.Cold ? scanned : []);
        }

        DeleteOtherSnapshots();
        tiers.Cap?.NoteFreed(committed.Tiers);
        if (_hasEarlierJournal && !_needsEarlierJournal)
        {
            disk.Delete(FileFamily.Journal, number => number < firstJournalFile);
            _hasEarlierJournal = false;
        }

        // This comes last, because freeing a part of a file can itself need space.
        if (isTight && pinned is null)
        {
            foreach (var (log, kind) in logs.Zip(StoredLog.All))
            {
                DiscardIfRoom(log, kind.RangeIn(committed.Tiers).Begin);
            }
        }
    }

    private static void DiscardIfRoom(HybridLog log, long begin)
    {
        try
        {
            log.File.Segments.DiscardBelow(begin);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            // The blocks stay until the next time that unneeded files are deleted.
        }
    }

    private void DeleteTruncatedFiles(
        HybridLog log,
        StoredLog kind,
        Manifest committed,
        Manifest? pinned,
        List<LogRange> scanned
    )
    {
        var firstNeeded = kind.RangeIn(committed.Tiers).Begin / committed.SegmentBytes;

        // A scan reads through the log's own files. A backup opens them again.
        log.File.Segments.Close(IsUnread);
        Delete(kind.Family, number => IsUnread(number) && !IsPinned(number));

        bool IsUnread(long number) =>
            number < firstNeeded && !scanned.Exists(range => range.Touches(number, committed.SegmentBytes));

        bool IsPinned(long number) =>
            pinned is not null && kind.RangeIn(pinned.Tiers).Touches(number, pinned.SegmentBytes);
    }

    /// <summary>
    /// A manifest may name a journal only once its first file exists. Until then no versions are allowed, so nothing
    /// is written.
    /// </summary>
    private async Task PrepareFirstJournalFileAsync()
    {
        try
        {
            await WaitForFileAsync().ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull && _committed.HasJournal)
        {
            // A checkpoint may take less room than that file, and it frees the journal of the run that crashed.
            await CommitAsync(hasJournal: false).ConfigureAwait(false);
            await DeleteUnneededFilesAsync().ConfigureAwait(false);
            await WaitForFileAsync().ConfigureAwait(false);
        }

        Task WaitForFileAsync() => journalFiles!.WaitToCoverAsync(journal!.DurableEnd, CancellationToken.None);
    }

    private async Task CommitAsync(bool hasJournal)
    {
        await FlushJournalAsync().ConfigureAwait(false);
        var next = _committed with
        {
            StoredFormatVersion = Manifest.FormatVersion,
            HasJournal = hasJournal,
            JournalBegin = journal?.DurableEnd ?? _committed.JournalBegin,
            VersionCeiling = versions.NextCeiling,
        };

        // The logs' ends do not tell whether anything was written: the last checkpoint may have sealed a record that
        // its snapshot came too early for. After the drain, every write up to this version is in the index.
        var version = versions.Last;
        var hasChanged =
            version != _snapshotVersion
            || StateAt(tiers.Hot.Log.Tail, tiers.Cold.Log.Tail, tiers.Cold.Index.Log.Tail) != next.Tiers;
        await tiers.Epochs.DrainAsync().ConfigureAwait(false);
        try
        {
            if (hasChanged)
            {
                next = await SaveTiersAsync(next).ConfigureAwait(false);
            }

            await disk.RunAsync(() => ManifestFile.Commit(disk, next)).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error != F2StorageError.StoreFailed)
        {
            // The old manifest stands. On a full disk, the new snapshot holds space that the next attempt needs.
            await disk.RunAsync(DeleteOtherSnapshots).ConfigureAwait(false);
            throw;
        }

        _committed = next;
        _snapshotVersion = version;
        _needsEarlierJournal = false;
        journalFiles?.Release(next.JournalBegin);
        Committed?.Invoke();
    }

    private async Task<Manifest> SaveTiersAsync(Manifest next)
    {
        await disk.RunAsync(() => WriteNextSnapshot(next)).ConfigureAwait(false);

        // The logs are sealed after the snapshot, so that they hold every address in it.
        var hotEnd = await tiers.Hot.Log.SealAsync().ConfigureAwait(false);
        var coldEnd = await tiers.Cold.Log.SealAsync().ConfigureAwait(false);
        var chunksEnd = await tiers.Cold.Index.Log.SealAsync().ConfigureAwait(false);
        var state = StateAt(hotEnd, coldEnd, chunksEnd);
        await disk.RunAsync(() => tiers.ForEachLogOnDisk(log => log.File.Segments.Sync())).ConfigureAwait(false);

        // The tiers may now hold later writes too. The journal must not lack those, or replay would mix two histories.
        await FlushJournalAsync().ConfigureAwait(false);
        return next with { Snapshot = next.Snapshot + 1, Tiers = state };
    }

    private void WriteNextSnapshot(Manifest manifest)
    {
        DeleteOtherSnapshots();
        IndexSnapshot.Write(disk, tiers, manifest.Seed, manifest.Snapshot + 1);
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
        Delete(FileFamily.Index, number => number != _committed.Snapshot && number != _pinned?.Snapshot);

    /// <summary>Deletes gradually if there are commits to spare, unless the space is needed now.</summary>
    private void Delete(FileFamily family, Func<long, bool> which)
    {
        if (journal is null || tiers.Space.IsTight)
        {
            disk.Delete(family, which);
        }
        else
        {
            disk.DeleteGradually(family, which);
        }
    }
}
