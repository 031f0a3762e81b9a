namespace F2.Storage.Tiers;

/// <summary>
/// Moves the shared part of the budget to where it is needed. The read cache gets what the hot log, the indexes and
/// background work do not use, and gives it back ahead of their growth. The hot log takes only what has been given
/// back. If the cache's size is set in the options, nothing is shared, and the cold directory takes its memory from the
/// hot log.
/// </summary>
internal sealed class MemoryShares(Sizing sizing, HotStore hot, ColdStore cold)
{
    private const int LoanSteps = 16;

    // A wait for room may be ended by an eviction that began before its step, so the last step is repeated.
    private const int RepeatsOfLastStep = 2;

    // The indexes grow without asking, so each is counted with a margin. The hot index grows a shard at a time. The
    // directory doubles at once, so its margin is larger.
    private static readonly Ratio HotIndexWithMargin = new(9, 8);
    private static readonly Ratio DirectoryWithMargin = new(3, 2);

    // Of the memory for records. The rest is the read cache's, so that writes cannot squeeze it out.
    private static readonly Ratio MaxHotLogShare = new(3, 4);

    // Of the hot log's maximum. The cache keeps this much free, so that a growing hot log need not wait for evictions.
    private static readonly Ratio HotLogHeadroom = new(1, 6);

    // A log allocates while it is under its limit, so each of the two may pass that limit by a page.
    private const long OvershootPages = 2;

    private long _lentBytes;

    /// <summary>What the read cache may use and does not.</summary>
    public long IdleBytes => Math.Max(0, hot.CacheLog.MemoryLimit - hot.CacheLog.MemoryBytes);

    /// <summary>
    /// Sets memory aside for the one background step that is running. Records are evicted in steps, so that the cache
    /// gives way before the hot log.
    /// </summary>
    /// <returns>False if the hot log could not flush to make room. The log reports that failure itself.</returns>
    public async Task<bool> TryLendAsync(long bytes)
    {
        try
        {
            for (var step = 1; step <= LoanSteps + RepeatsOfLastStep && bytes > 0; step++)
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

    /// <summary>Sets the memory limits of the hot log and the read cache from what everything uses now.</summary>
    public void Balance()
    {
        var directoryBytes = cold.Index.Directory.Bytes;
        var hotLogCeiling = sizing.HotLog.MemoryBytes;
        if (sizing.SharedBytes is not { } sharedBytes)
        {
            hot.Log.Resize(hotLogCeiling - directoryBytes);
            return;
        }

        var forIndexes =
            HotIndexWithMargin.Of(hot.Index.Bytes)
            + DirectoryWithMargin.Of(directoryBytes)
            + cold.Index.ShortcutBytes
            + sizing.ChunkLog.MemoryBytes;
        var forRecords = sharedBytes - forIndexes - Volatile.Read(ref _lentBytes);
        var hotLogShare = MaxHotLogShare.Of(forRecords);

        // The cache makes way for what the hot log will soon want.
        var hotLogWants = hot.Log.MemoryBytes + HotLogHeadroom.Of(hotLogCeiling);
        var forHotLog = Math.Min(Math.Min(hotLogCeiling, hotLogShare), hotLogWants);
        hot.CacheLog.Resize(forRecords - forHotLog - (OvershootPages * sizing.HotLog.PageBytes));

        // The hot log gets only what the cache has really given back.
        hot.Log.Resize(Math.Min(forRecords - hot.CacheLog.MemoryBytes, hotLogShare));
    }
}
