using System.Numerics;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Tiers;

/// <summary>
/// Every size in a store, derived from its one memory budget. Tests shrink them so that rare events are common.
/// </summary>
internal sealed record Sizing
{
    // Replay must fit in the one span that the longest hot log leaves of the index's window. The journal may reach
    // twice its length, and the smallest entries are 2.5 times as long in the hot log.
    private const int JournalsPerSpan = 6;

    // A page is the unit of flushing and eviction, so it is a small part of the budget, but still a worthwhile write.
    private const int PagesPerBudget = 256;
    private const int MinPageBytes = 32 << 10;
    private const int MaxPageBytes = 2 << 20;

    private const int PagesPerIoBuffer = 2;
    private const int MaxIoBufferBytes = 1 << 20;
    private const int MaxJournalBufferBytes = 4 << 20;
    private const int MaxMoveBatchBytes = 1 << 30;

    // A staging buffer for each of the three logs on disk, and two buffers for a scanner.
    private const long IoBuffers = 5;

    // The cold log's pages, and two spare pages for each of the four logs.
    private const long UnsharedPages = LogSize.MinPages + (4 * 2);

    // Reads in flight need buffers, so their number follows the budget: enough to keep a disk busy, and no more than
    // its queue can use.
    private const int BudgetBytesPerBatchChunk = 512 << 10;
    private const int MinBatchChunks = 32;
    private const int MaxBatchChunks = 256;
    private const int BudgetBytesPerDiskLookup = 256 << 10;
    private const int FewestDiskLookups = 64;
    private const int MostDiskLookups = 512;

    // Most of the hot log's memory takes updates in place. The rest is being flushed, so that eviction need not wait.
    private const double HotLogMutableShare = 0.9;

    // A record that is read in the oldest quarter of the cache is copied to its tail.
    private const double CacheMutableShare = 0.75;

    // The hot log on disk is longer than the budget, so that most overwritten records die before they are compacted.
    private const int HotLogLengthInBudgets = 2;

    // Parts of the budget. A journal buffer holds one group of commits. A larger batch of moves means fewer rewrites
    // of each chunk. The hot index has an entry for each key in the hot log, on disk too, and in the read cache.
    private static readonly Ratio JournalBufferShare = new(1, 128);
    private static readonly Ratio MoveBatchShare = new(1, 10);
    private static readonly Ratio HotIndexShare = new(1, 4);

    // Beside a large cache of a set size, the index gets less, so that memory is left for the hot log.
    private static readonly Ratio LargeCacheShare = new(1, 3);
    private static readonly Ratio HotIndexShareBesideLargeCache = new(1, 8);

    // Reads in flight and index tables that are being rebuilt get the smaller of two allowances, because they grow
    // more slowly than the budget.
    private static readonly Ratio SmallBudgetAllowance = new(1, 16);
    private static readonly Ratio LargeBudgetAllowance = new(1, 64);
    private const int LargeBudgetBaseAllowanceBytes = 4 << 20;

    // Of the budget. Garbage below this is left alone, so that a small store is not compacted all the time.
    private static readonly Ratio SlackShare = new(1, 2);

    // Of the budget. A scan takes 1/192 of the cold log's length, so this is enough for a log of 96 budgets.
    private static readonly Ratio ScanShare = new(1, 2);

    // The marks of a scan are one array, which this keeps below the longest that there can be.
    private const long MostScanBytes = 8L << 30;

    // Of the memory for records. The other half is left for the read cache, the cold directory and shortcuts.
    private static readonly Ratio HotLogShareOfRecords = new(1, 2);

    // Of the hot index's maximum. Even a cache that has all other memory needs index entries for its records.
    private static readonly Ratio IndexKeptFromCache = new(1, 4);

    // Of the hot log's memory, from which the directory is taken when the cache has a set size.
    private static readonly Ratio DirectoryShareOfHotLog = new(1, 2);

    // Of the shared memory. Shortcuts save one read of two, so the larger part stays with records, which save both.
    private static readonly Ratio ShortcutShareOfShared = new(2, 5);

    /// <summary>The size of a log's files. It is fixed when a store is created.</summary>
    public long SegmentBytes { get; init; } = 64 << 20;

    /// <summary>The size of the journal's files. It is fixed when a store is created.</summary>
    public long JournalSegmentBytes { get; init; } = 4 << 20;

    public ulong HashMask { get; init; } = ulong.MaxValue;

    /// <summary>The length from which values are compressed. Shorter ones gain too little for the time.</summary>
    public int MinCompressedBytes { get; init; } = 1 << 10;

    /// <summary>Whether disk space is set aside, so that a full disk still takes deletes and compaction.</summary>
    public bool KeepsReserve { get; init; }

    /// <summary>The limits of a cache, which <see cref="CacheSizing"/> sets. Null for any other store.</summary>
    public CacheLimits? CacheLimits { get; init; }

    public AddressWindow Window { get; init; } = AddressWindow.Widest;

    public required LogSize HotLog { get; init; }

    public required LogSize ColdLog { get; init; }

    public required LogSize ChunkLog { get; init; }

    /// <summary>The most memory for the read cache, or 0 for none.</summary>
    public required long ReadCacheBytes { get; init; }

    /// <summary>
    /// The memory of the hot log, the chunk log, both indexes and the read cache together, if the cache gets what the
    /// others leave.
    /// </summary>
    public long? SharedBytes { get; init; }

    public required long MaxHotIndexBytes { get; init; }

    public required long MaxDirectoryBytes { get; init; }

    /// <summary>The most of <see cref="SharedBytes"/> for short copies of the cold index's chunks.</summary>
    public long MaxShortcutBytes { get; init; }

    /// <summary>The size of each buffer for sequential I/O, a multiple of a block.</summary>
    public required int IoBufferBytes { get; init; }

    /// <summary>The size of each of the journal's two buffers.</summary>
    public required int JournalBufferBytes { get; init; }

    /// <summary>The memory for the index updates of one round of compaction.</summary>
    public required int MoveBatchBytes { get; init; }

    /// <summary>How many chunks one worker reads together.</summary>
    public required int BatchChunks { get; init; }

    /// <summary>
    /// The memory, outside the budget, in which all scans together mark the cold records to read. A scan that gets none
    /// reads each record singly.
    /// </summary>
    public required long MaxScanBytes { get; init; }

    /// <summary>How many lookups may be on disk at once. It bounds the memory of their buffers.</summary>
    public required int MaxDiskLookups { get; init; }

    /// <summary>The hot log's length above which its oldest records move to the cold log.</summary>
    public required long HotLogLengthBytes { get; init; }

    /// <summary>The journal's length above which a checkpoint is taken.</summary>
    public required long JournalLengthBytes { get; init; }

    /// <summary>
    /// The garbage in a log that is too little to compact for. Four times as much that is already truncated is worth a
    /// checkpoint.
    /// </summary>
    public required long SlackBytes { get; init; }

    public LogSize CacheLog =>
        new(HotLog.PageBytes, Math.Max(ReadCacheBytes, LogSize.MinPages * HotLog.PageBytes), CacheMutableShare);

    public static Sizing For(long budgetBytes, long? readCacheBytes = null, int addressBits = IndexEntry.AddressBits)
    {
        var pageBytes = PageBytesFor(budgetBytes);
        var ioBufferBytes = Math.Min(PagesPerIoBuffer * pageBytes, MaxIoBufferBytes);
        var journalBufferBytes = JournalBufferBytesFor(budgetBytes);
        var moveBatchBytes = (int)Math.Min(MoveBatchShare.Of(budgetBytes), MaxMoveBatchBytes);
        var hotIndexBytes = HotIndexBytesFor(budgetBytes, readCacheBytes);

        // The cold log and the chunk log are only appended to, so they get the least memory that a log can have.
        var smallestLog = new LogSize(pageBytes, LogSize.MinPages * pageBytes, MutableShare: 0);

        var bufferBytes =
            (IoBuffers * ioBufferBytes)
            + (UnsharedPages * pageBytes)
            + (2L * journalBufferBytes)
            + AllowanceBytesFor(budgetBytes);
        var sharedBytes = budgetBytes - bufferBytes - moveBatchBytes;
        var recordBytes = sharedBytes - smallestLog.MemoryBytes - hotIndexBytes;

        // The index keeps only the low bits of an address, which bounds the span of the logs that it serves.
        var window = new AddressWindow(addressBits);
        var spanBytes = window.SpanBytes;
        var forHotLog = readCacheBytes is { } setBytes ? recordBytes - setBytes : HotLogShareOfRecords.Of(recordBytes);
        var hotLogBytes = Math.Min(forHotLog, spanBytes);
        var forCache = readCacheBytes ?? (sharedBytes - IndexKeptFromCache.Of(hotIndexBytes));
        return new Sizing
        {
            Window = window,
            KeepsReserve = true,
            HotLog = new LogSize(pageBytes, hotLogBytes, HotLogMutableShare),
            ColdLog = smallestLog,
            ChunkLog = smallestLog,
            ReadCacheBytes = Math.Min(forCache, spanBytes),
            SharedBytes = readCacheBytes is null ? sharedBytes : null,
            MaxHotIndexBytes = hotIndexBytes,
            MaxDirectoryBytes = DirectoryShareOfHotLog.Of(hotLogBytes),
            MaxShortcutBytes = readCacheBytes is null ? ShortcutShareOfShared.Of(sharedBytes) : 0,
            IoBufferBytes = ioBufferBytes,
            JournalBufferBytes = journalBufferBytes,
            MoveBatchBytes = moveBatchBytes,
            BatchChunks = (int)Math.Clamp(budgetBytes / BudgetBytesPerBatchChunk, MinBatchChunks, MaxBatchChunks),
            MaxDiskLookups = (int)
                Math.Clamp(budgetBytes / BudgetBytesPerDiskLookup, FewestDiskLookups, MostDiskLookups),
            MaxScanBytes = Math.Min(ScanShare.Of(budgetBytes), MostScanBytes),
            HotLogLengthBytes = HotLogLengthInBudgets * Math.Min(budgetBytes, spanBytes),
            JournalLengthBytes = Math.Min(budgetBytes, spanBytes / JournalsPerSpan),
            SlackBytes = SlackShare.Of(budgetBytes),
        };
    }

    private static int PageBytesFor(long budgetBytes)
    {
        var powerOfTwo = 1L << BitOperations.Log2((ulong)budgetBytes / PagesPerBudget);
        return (int)Math.Clamp(powerOfTwo, MinPageBytes, MaxPageBytes);
    }

    private static int JournalBufferBytesFor(long budgetBytes)
    {
        var bytes = Math.Min(JournalBufferShare.Of(budgetBytes), MaxJournalBufferBytes);
        return (int)Align.Down(bytes, Disk.BlockBytes);
    }

    private static long HotIndexBytesFor(long budgetBytes, long? readCacheBytes)
    {
        var hasLargeCache = readCacheBytes > LargeCacheShare.Of(budgetBytes);
        var share = hasLargeCache ? HotIndexShareBesideLargeCache : HotIndexShare;
        return share.Of(budgetBytes);
    }

    private static long AllowanceBytesFor(long budgetBytes) =>
        Math.Min(
            SmallBudgetAllowance.Of(budgetBytes),
            LargeBudgetAllowance.Of(budgetBytes) + LargeBudgetBaseAllowanceBytes
        );
}
