namespace F2.Storage.Tiers;

/// <summary>
/// Moves the shared part of the budget to where it is needed. The read cache gets what the hot log, the indexes and background work
/// do not use, and gives it back ahead of their growth. The hot log takes only what has been given back.
/// A cache of a set size takes no part, and the cold directory then takes its memory from the hot log.
/// </summary>
internal sealed class MemoryShares(Sizing sizing, HotStore hot, ColdStore cold)
{
    private const int LoanSteps = 16;

    private long _lentBytes;

    /// <summary>What the read cache may use and does not.</summary>
    public long IdleBytes => Math.Max(0, hot.CacheLog.MemoryLimit - hot.CacheLog.MemoryBytes);

    /// <summary>Sets memory aside for the one background step that is running. Records are evicted in steps, so that the cache gives way before the hot log.</summary>
    /// <returns>Whether it could. The hot log reports its own failure to flush.</returns>
    public async Task<bool> TryLendAsync(long bytes)
    {
        try
        {
            // A wait may end with an eviction that began before the step, so the last step is made thrice.
            for (var step = 1; step <= LoanSteps + 2 && bytes > 0; step++)
            {
                Volatile.Write(ref _lentBytes, bytes * Math.Min(step, LoanSteps) / LoanSteps);
                Balance();
                await Task.WhenAll(hot.CacheLog.WaitForRoomAsync(), hot.Log.WaitForRoomAsync()).ConfigureAwait(false);
            }

            return true;
        }
        catch (F2StorageException)
        {
            EndLoan();
            return false;
        }
    }

    public void EndLoan()
    {
        Volatile.Write(ref _lentBytes, 0);
        Balance();
    }

    public void Balance()
    {
        var (directory, hotMax) = (cold.Index.Directory.Bytes, sizing.HotLog.MemoryBytes);
        if (sizing.SharedBytes is not { } shared)
        {
            hot.Log.Resize(hotMax - directory);
            return;
        }

        // The indexes get a margin, since they grow without asking.
        var indexes =
            (hot.Index.Bytes / 8 * 9) + (directory / 2 * 3) + cold.Index.ShortcutBytes + sizing.ChunkLog.MemoryBytes;
        var forRecords = shared - indexes - Volatile.Read(ref _lentBytes);
        var forHotLog = Math.Min(Math.Min(hotMax, forRecords / 4 * 3), hot.Log.MemoryBytes + (hotMax / 6));
        hot.CacheLog.Resize(forRecords - forHotLog - (2L * sizing.HotLog.PageBytes));
        hot.Log.Resize(Math.Min(forRecords - hot.CacheLog.MemoryBytes, forRecords / 4 * 3));
    }
}
