using F2.Storage;
using F2.Storage.Log;
using F2.Storage.Tiers;
using Microsoft.Extensions.Logging;

namespace F2.TestSupport;

/// <summary>
/// Stores so small that a few hundred writes cause every kind of flush, eviction, compaction and checkpoint.
/// </summary>
internal static class Tiny
{
    /// <summary>Leaves two shards of the hot index, so that it has to resize.</summary>
    public const ulong FewShards = 0x80FF_FFFF_FFFF_FFFF;

    /// <summary>Leaves 64 chains and 128 cold hashes, so that most keys share both with others.</summary>
    public const ulong ManyCollisions = 0xFC00_0000_0100_0000;

    /// <summary>Gives every key the same hash.</summary>
    public const ulong OneChain = 0;

    /// <summary>A <see cref="Sizing.MinCompressedBytes"/> under which the short values of tests are compressed.</summary>
    public const int MinCompressedBytes = 64;

    /// <summary>It compresses nothing, so that any filler takes as much room as it is long.</summary>
    public static Sizing Sizing { get; } =
        new()
        {
            MinCompressedBytes = int.MaxValue,
            SegmentBytes = 16 << 10,
            JournalSegmentBytes = 32 << 10,
            HotLog = new LogSize(1024, 8 << 10, 0.75),
            ColdLog = new LogSize(1024, 4 << 10, 0),
            ChunkLog = new LogSize(1024, 4 << 10, 0),
            ReadCacheBytes = 8 << 10,
            MaxHotIndexBytes = 256 << 10,
            MaxDirectoryBytes = 2 << 10,
            MaxShortcutBytes = 16 << 10,
            IoBufferBytes = 8 << 10,
            JournalBufferBytes = 4 << 10,
            MoveBatchBytes = 0,
            BatchChunks = 4,
            MaxScanBytes = 1 << 20,
            MaxDiskLookups = 16,
            HotLogLengthBytes = 32 << 10,
            JournalLengthBytes = 128 << 10,
            SlackBytes = 16 << 10,
        };

    /// <summary>The same memory, but nothing is compacted or checkpointed unless the test asks.</summary>
    public static Sizing Manual { get; } =
        Sizing with
        {
            HotLogLengthBytes = 1 << 30,
            JournalLengthBytes = 1 << 30,
            SlackBytes = 1 << 30,
            MaxHotIndexBytes = 1 << 30,
            MaxShortcutBytes = 0,
        };

    public static Task<F2Store> OpenAsync(
        this SimulatedDisk disk,
        Sizing? sizing = null,
        F2Durability durability = F2Durability.Synced,
        ILogger? logger = null,
        TimeSpan? syncInterval = null
    ) =>
        F2Store.OpenAsync(
            disk.Mount(),
            new F2StoreOptions
            {
                DataDirectory = "simulated",
                Durability = durability,
                Logger = logger,
                SyncInterval = syncInterval ?? TimeSpan.FromMilliseconds(2),
            },
            sizing ?? Sizing
        );
}
