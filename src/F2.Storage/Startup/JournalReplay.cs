using F2.Storage.Compaction;
using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.ReadWrite;
using F2.Storage.Tiers;

namespace F2.Storage.Startup;

/// <summary>
/// Applies the journal to the tiers of a store that is opening. The journal may come from a run with a far larger
/// budget, so replay compacts the hot log before that outgrows the index's address window or its memory.
/// </summary>
/// <remarks>
/// Replay needs no version check. A key's entries are in version order, and the journal has every write that the
/// checkpoint has from after its begin, so the last entry wins.
/// </remarks>
internal sealed class JournalReplay(
    Disk disk,
    TierSet tiers,
    VersionClock versions,
    CancellationToken cancellationToken
)
{
    private readonly RecordWriter _writer = new(tiers, versions, journal: null, new Counters());
    private readonly HotColdCompaction _compaction = new(tiers);
    private readonly HotStore _hot = tiers.Hot;

    // What the checkpoint brought is compacted once the store is open, so that opening does not wait for it.
    private readonly long _maxIndexBytes = tiers.Hot.Index.Bytes + tiers.Sizing.MaxHotIndexBytes;
    private long _replayed;

    private bool IndexIsTooLarge => _hot.Index.Bytes > _maxIndexBytes && _hot.Log.Length > 0 && !disk.IsFull;

    /// <summary>The most that a journal of this length adds to the hot log.</summary>
    public static long MostLogBytesFor(long journalBytes) => journalBytes / 2 * 5;

    /// <summary>Returns the number of writes.</summary>
    public async Task<long> RunAsync(JournalReader journal, long end)
    {
        await journal.ReplayAsync(end, TryApply, MakeRoomAsync).ConfigureAwait(false);
        _hot.Log.SetOverdrawn(false);
        try
        {
            await tiers.ResizeColdIndexAsync(tiers.Cold.Index.Keys).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            // The directory stays too large for the budget until the next round of compaction.
            tiers.ReportFailure(exception);
        }

        return _replayed;
    }

    private bool TryApply(in RecordContent entry)
    {
        if (!_hot.CanIndexTail || IndexIsTooLarge)
        {
            return false;
        }

        var isWritten = _writer.TryWrite(entry, tiers.Hasher.Of(entry.Key), expected: null, seen: null).IsFinal;
        _replayed += isWritten ? 1 : 0;
        return isWritten;
    }

    private async Task MakeRoomAsync()
    {
        try
        {
            var mustCompact = !_hot.CanIndexTail || IndexIsTooLarge;
            await (mustCompact ? CompactAsync() : _hot.Log.WaitForRoomAsync(cancellationToken)).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull && _hot.CanIndexTail)
        {
            // Exceeding the budget is better than not opening.
            _hot.Log.SetOverdrawn(true);
        }
    }

    private async Task CompactAsync()
    {
        var log = _hot.Log;
        var end = await log.SealAsync().ConfigureAwait(false);
        var until = log.Begin + (log.Length / 2);
        while (log.Begin < until && !(disk.IsFull && _hot.CanIndexTail))
        {
            await _compaction.RunRoundAsync(until, end, cancellationToken).ConfigureAwait(false);
        }

        // Whoever opens the store must not go on on a compaction thread.
        await Task.CompletedTask.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
    }
}
