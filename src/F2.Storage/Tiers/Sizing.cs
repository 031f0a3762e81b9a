using System.Numerics;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Runtime;

namespace F2.Storage.Tiers;

/// <summary>Every size in a store, derived from its one memory budget. Tests shrink them so that rare events are common.</summary>
internal sealed record Sizing
{
    /// <summary>The size of a log's files. It is fixed when a store is created.</summary>
    public long SegmentBytes { get; init; } = 64 << 20;

    /// <summary>The size of the journal's files. It is fixed when a store is created.</summary>
    public long JournalSegmentBytes { get; init; } = 4 << 20;

    public ulong HashMask { get; init; } = ulong.MaxValue;

    public required LogSize HotLog { get; init; }

    public required LogSize ColdLog { get; init; }

    public required LogSize ChunkLog { get; init; }

    /// <summary>The read cache's memory, or 0 for none.</summary>
    public required long ReadCacheBytes { get; init; }

    /// <summary>Whether the cold directory takes its memory from the read cache. Otherwise it takes it from the hot log.</summary>
    public bool ReadCacheIsAutomatic { get; init; }

    public required long MaxHotIndexBytes { get; init; }

    public required long MaxDirectoryBytes { get; init; }

    /// <summary>The size of each buffer for sequential I/O, a multiple of a block.</summary>
    public required int IoBufferBytes { get; init; }

    /// <summary>The size of each of the journal's two buffers.</summary>
    public required int JournalBufferBytes { get; init; }

    /// <summary>The memory for the index updates of one round of compaction.</summary>
    public required int MoveBatchBytes { get; init; }

    /// <summary>How many chunks one worker reads together.</summary>
    public required int BatchChunks { get; init; }

    /// <summary>How many lookups may be on disk at once. It bounds the memory of their buffers.</summary>
    public required int MaxDiskLookups { get; init; }

    /// <summary>The hot log's length above which its oldest records move to the cold log.</summary>
    public required long HotLogLengthBytes { get; init; }

    /// <summary>The journal's length above which a checkpoint is taken.</summary>
    public required long JournalLengthBytes { get; init; }

    /// <summary>The garbage that is too little to compact or to checkpoint for.</summary>
    public required long SlackBytes { get; init; }

    public LogSize CacheLog => new(HotLog.PageBytes, Math.Max(ReadCacheBytes, 4L * HotLog.PageBytes), MutableShare: 0.75);

    public static Sizing For(long budgetBytes, long? readCacheBytes = null)
    {
        var page = (int)Math.Clamp(1L << BitOperations.Log2((ulong)budgetBytes / 512), 32 << 10, 2 << 20);
        var ioBuffer = Math.Min(4 * page, 1 << 20);
        var journalBuffer = (int)Align.Down(Math.Min(budgetBytes / 128, 4 << 20), Disk.BlockBytes);
        var moveBatch = (int)Math.Min(budgetBytes / 12, 1 << 30);
        var chunkLog = Math.Max(budgetBytes / 64, 4L * page);
        var index = budgetBytes / 5;

        // Three staging buffers and a scanner's, the cold log's pages, two spare pages a log,
        // and an allowance for reads in flight and for index tables that are being rebuilt.
        var buffers = (4L * ioBuffer) + (12L * page) + (2L * journalBuffer) + (budgetBytes / 16);
        var records = budgetBytes - buffers - moveBatch - chunkLog - index;
        var cache = readCacheBytes ?? (records / 2);

        // The index keeps only the low bits of an address, which bounds the span of the logs that it serves.
        const long MaxSpan = IndexEntry.WindowBytes / 8;
        var hot = Math.Min(records - cache, MaxSpan);
        return new Sizing
        {
            HotLog = new LogSize(page, hot, MutableShare: 0.9),
            ColdLog = new LogSize(page, 4L * page, MutableShare: 0),
            ChunkLog = new LogSize(page, chunkLog, MutableShare: 0),
            ReadCacheBytes = Math.Min(cache, MaxSpan),
            ReadCacheIsAutomatic = readCacheBytes is null,
            MaxHotIndexBytes = index,
            MaxDirectoryBytes = (readCacheBytes is null ? cache : hot) / 2,
            IoBufferBytes = ioBuffer,
            JournalBufferBytes = journalBuffer,
            MoveBatchBytes = moveBatch,
            BatchChunks = (int)Math.Clamp(budgetBytes >> 19, 32, 256),
            MaxDiskLookups = (int)Math.Clamp(budgetBytes >> 18, 64, 512),
            HotLogLengthBytes = 2 * Math.Min(budgetBytes, MaxSpan),
            JournalLengthBytes = budgetBytes,
            SlackBytes = budgetBytes / 2,
        };
    }
}
