using F2.Storage.Compaction;
using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Startup;

/// <summary>
/// Applies the journal to the tiers of a store that is opening. The journal may come from a run with a far larger
/// budget, so replay compacts the hot log before that outgrows the index's address window or its memory.
/// </summary>
internal sealed class JournalReplay(Disk disk, TierSet tiers, TierLoader loader, CancellationToken cancellationToken)
{
    private readonly HotColdCompaction _compaction = new(tiers);
    private readonly HotStore _hot = tiers.Hot;

    // Only what replay adds to the index counts. The checkpoint's part is compacted once the store is open, so that
    // opening does not wait for that.
    private readonly long _maxIndexBytes = tiers.Hot.Index.Bytes + tiers.Sizing.MaxHotIndexBytes;

    private bool IndexIsTooLarge => _hot.Index.Bytes > _maxIndexBytes;

    private bool CanShrinkIndex => _hot.Log.Length > 0 && !disk.IsFull;

    private bool MustCompact => !_hot.CanIndexTail || (IndexIsTooLarge && CanShrinkIndex);

    /// <summary>On a full disk, replay goes on without compacting for as long as the address window allows.</summary>
    private bool ShouldStopCompacting => disk.IsFull && _hot.CanIndexTail;

    /// <summary>The most that a journal of this length adds to the hot log.</summary>
    /// <remarks>A record has a longer header than its journal entry, and padding: at worst, 5 bytes for 2.</remarks>
    public static long MostLogBytesFor(long journalBytes) => journalBytes / 2 * 5;

    /// <summary>Applies the journal's entries up to the address <paramref name="end"/>.</summary>
    public async Task RunAsync(JournalReader journal, long end)
    {
        await journal.ReplayAsync(end, TryApply, MakeRoomAsync).ConfigureAwait(false);
        _hot.Log.SetOverdrawn(false);
        try
        {
            await tiers.ResizeColdIndexAsync(tiers.Cold.Index.Keys).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            // The cold directory stays too large for the budget until the next round of compaction.
            tiers.ReportFailure(exception);
        }
    }

    private bool TryApply(in RecordContent entry) => !MustCompact && loader.TryApply(entry);

    private async Task MakeRoomAsync()
    {
        try
        {
            if (MustCompact)
            {
                await CompactAsync().ConfigureAwait(false);
            }
            else
            {
                await _hot.Log.WaitForRoomAsync(cancellationToken).ConfigureAwait(false);
            }
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull && _hot.CanIndexTail)
        {
            // Exceeding the budget is better than not opening.
            _hot.Log.SetOverdrawn(true);
        }
    }

    /// <summary>Moves the older half of the hot log to the cold log.</summary>
    private async Task CompactAsync()
    {
        var log = _hot.Log;
        var end = await log.SealAsync().ConfigureAwait(false);
        var until = log.Begin + (log.Length / 2);
        while (log.Begin < until && !ShouldStopCompacting)
        {
            await _compaction.RunRoundAsync(until, end, cancellationToken).ConfigureAwait(false);
        }

        // Leave the compaction thread, so that the code that opens the store does not continue on it.
        await Task.CompletedTask.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
    }
}
