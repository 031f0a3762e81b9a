using System.Numerics;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Tiers;

/// <summary>Every size in a store, derived from its one memory budget. Tests shrink them so that rare events are common.</summary>
internal sealed record Sizing
{
    // Replay must fit in the one span that the longest hot log leaves of the index's window. The journal may reach
    // twice its length, and the smallest entries are 2.5 times as long in the hot log.
    private const int JournalsPerSpan = 6;

    /// <summary>The size of a log's files. It is fixed when a store is created.</summary>
    public long SegmentBytes { get; init; } = 64 << 20;

    /// <summary>The size of the journal's files. It is fixed when a store is created.</summary>
    public long JournalSegmentBytes { get; init; } = 4 << 20;

    public ulong HashMask { get; init; } = ulong.MaxValue;

    /// <summary>Whether disk space is set aside, so that a full disk still takes deletes and compaction.</summary>
    public bool KeepsReserve { get; init; }

    public AddressWindow Window { get; init; } = AddressWindow.Widest;

    public required LogSize HotLog { get; init; }

    public required LogSize ColdLog { get; init; }

    public required LogSize ChunkLog { get; init; }

    /// <summary>The most memory for the read cache, or 0 for none.</summary>
    public required long ReadCacheBytes { get; init; }

    /// <summary>The memory of the hot log, the chunk log, both indexes and the read cache together, if the cache gets what the others leave.</summary>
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

    /// <summary>How many lookups may be on disk at once. It bounds the memory of their buffers.</summary>
    public required int MaxDiskLookups { get; init; }

    /// <summary>The hot log's length above which its oldest records move to the cold log.</summary>
    public required long HotLogLengthBytes { get; init; }

    /// <summary>The journal's length above which a checkpoint is taken.</summary>
    public required long JournalLengthBytes { get; init; }

    /// <summary>The garbage in a log that is too little to compact for. Four times as much that is already truncated is worth a checkpoint.</summary>
    public required long SlackBytes { get; init; }

    public LogSize CacheLog =>
        new(HotLog.PageBytes, Math.Max(ReadCacheBytes, 4L * HotLog.PageBytes), MutableShare: 0.75);

    public static Sizing For(long budgetBytes, long? readCacheBytes = null, int addressBits = IndexEntry.AddressBits)
    {
        var page = (int)Math.Clamp(1L << BitOperations.Log2((ulong)budgetBytes / 256), 32 << 10, 2 << 20);
        var ioBuffer = Math.Min(2 * page, 1 << 20);
        var journalBuffer = (int)Align.Down(Math.Min(budgetBytes / 128, 4 << 20), Disk.BlockBytes);
        var moveBatch = (int)Math.Min(budgetBytes / 10, 1 << 30);
        var chunkLog = 4L * page;
        var index = readCacheBytes > budgetBytes / 3 ? budgetBytes / 8 : budgetBytes / 4;

        // Three staging buffers and two for a scanner, the cold log's pages, two spare pages a log,
        // and an allowance for reads in flight and for index tables that are being rebuilt.
        var buffers =
            (5L * ioBuffer)
            + (12L * page)
            + (2L * journalBuffer)
            + Math.Min(budgetBytes / 16, (budgetBytes / 64) + (4 << 20));
        var shared = budgetBytes - buffers - moveBatch;
        var records = shared - chunkLog - index;

        // The index keeps only the low bits of an address, which bounds the span of the logs that it serves.
        var window = new AddressWindow(addressBits);
        var span = window.SpanBytes;
        var hot = Math.Min(readCacheBytes is { } cache ? records - cache : records / 2, span);
        return new Sizing
        {
            Window = window,
            KeepsReserve = true,
            HotLog = new LogSize(page, hot, MutableShare: 0.9),
            ColdLog = new LogSize(page, 4L * page, MutableShare: 0),
            ChunkLog = new LogSize(page, chunkLog, MutableShare: 0),
            ReadCacheBytes = Math.Min(readCacheBytes ?? (shared - (index / 4)), span),
            SharedBytes = readCacheBytes is null ? shared : null,
            MaxHotIndexBytes = index,
            MaxDirectoryBytes = hot / 2,
            MaxShortcutBytes = readCacheBytes is null ? shared / 5 * 2 : 0,
            IoBufferBytes = ioBuffer,
            JournalBufferBytes = journalBuffer,
            MoveBatchBytes = moveBatch,
            BatchChunks = (int)Math.Clamp(budgetBytes >> 19, 32, 256),
            MaxDiskLookups = (int)Math.Clamp(budgetBytes >> 18, 64, 512),
            HotLogLengthBytes = 2 * Math.Min(budgetBytes, span),
            JournalLengthBytes = Math.Min(budgetBytes, span / JournalsPerSpan),
            SlackBytes = budgetBytes / 2,
        };
    }
}
