using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Runtime;
using Microsoft.Extensions.Logging;

namespace F2.Storage.Tiers;

/// <summary>What a checkpoint records of the tiers, besides the contents of the two indexes.</summary>
internal readonly record struct TierState(LogRange Hot, LogRange Cold, LogRange Chunks, int ColdDepth, long ColdKeys, long ColdLiveBytes);

/// <summary>Builds a store's four logs and two indexes, and frees them in an order in which nobody can still be using them.</summary>
internal sealed class TierSet : IAsyncDisposable
{
    private readonly Disk _disk;
    private readonly HybridLog[] _logs;
    private long _borrowedBytes;

    public TierSet(Disk disk, MemoryMeter memory, Sizing sizing, long seed, long segmentBytes, TierState state, ILogger logger)
    {
        (_disk, Memory, Sizing, Logger) = (disk, memory, sizing, logger);
        Epochs = new EpochManager(memory);
        Hasher = new KeyHasher(seed, sizing.HashMask);

        var hotLog = OnDisk(StoredLog.Hot, sizing.HotLog);
        var coldLog = OnDisk(StoredLog.Cold, sizing.ColdLog);
        var chunkLog = OnDisk(StoredLog.Chunks, sizing.ChunkLog);
        var cacheLog = new HybridLog(memory, Epochs, file: null, sizing.CacheLog, new LogRange(Disk.BlockBytes, Disk.BlockBytes), ReportFailure);
        _logs = [hotLog, coldLog, chunkLog, cacheLog];

        Hot = new HotStore(Epochs, hotLog, cacheLog, new HashIndex(memory, Epochs, hotLog));
        var coldIndex = new ColdIndex(memory, Epochs, Lane, chunkLog, sizing.MaxDirectoryBytes, state.ColdDepth, state.ColdKeys, logger);
        Cold = new ColdStore(coldLog, coldIndex, hotLog, state.ColdLiveBytes);
        Insert = new ConditionalInsert(Epochs, Hot);
        Cache = new ReadCache(Epochs, Hot, Insert, Hasher, sizing.ReadCacheBytes, sizing.MaxHotIndexBytes);
        coldIndex.Cache = sizing.SharedBytes is null ? null : Cache;
        hotLog.Grew = cacheLog.Grew = ShareMemory;
        ShareMemory();

        HybridLog OnDisk(StoredLog log, LogSize size) =>
            new(memory, Epochs, log.FileOn(disk, seed, segmentBytes, sizing.IoBufferBytes), size, log.RangeIn(state), ReportFailure) { ShouldSpareDisk = () => Lane.ShouldSpareDisk };
    }

    public MemoryMeter Memory { get; }

    public Sizing Sizing { get; }

    public ILogger Logger { get; }

    public EpochManager Epochs { get; }

    public BackgroundLane Lane { get; } = new();

    public KeyHasher Hasher { get; }

    public HotStore Hot { get; }

    public ColdStore Cold { get; }

    public ReadCache Cache { get; }

    public ConditionalInsert Insert { get; }

    public void ForEachLogOnDisk(Action<HybridLog> action) => Array.ForEach([Hot.Log, Cold.Log, Cold.Index.Log], action);

    public async Task ResizeColdIndexAsync(long keys)
    {
        await Cold.Index.ResizeAsync(keys, Sizing.BatchChunks).ConfigureAwait(false);
        ShareMemory();
    }

    /// <summary>
    /// Sets memory aside for a round of compaction: its own share, and what the read cache has no use for now,
    /// since a larger round rewrites each chunk less often. Returns how much, until it is called with false.
    /// </summary>
    public int ReserveForRound(bool reserve)
    {
        var idle = Sizing.SharedBytes is null ? 0 : (Hot.CacheLog.MemoryLimit - Hot.CacheLog.MemoryBytes) / 2;
        Volatile.Write(ref _borrowedBytes, reserve ? Math.Clamp(idle, 0, Math.Min(2L * Sizing.MoveBatchBytes, 1 << 29)) : 0);
        ShareMemory();
        return Sizing.MoveBatchBytes + (int)_borrowedBytes;
    }

    public void ReportFailure(Exception exception) => Logger.BackgroundWorkFailed(_disk.Files.DirectoryPath, exception);

    public async ValueTask DisposeAsync()
    {
        foreach (var log in _logs)
        {
            await log.StopAsync().ConfigureAwait(false);
        }

        await Epochs.DisposeAsync().ConfigureAwait(false);
        foreach (var log in _logs)
        {
            await log.DisposeAsync().ConfigureAwait(false);
        }

        Lane.Dispose();
        Hot.Index.Dispose();
        Cold.Index.Dispose();
    }

    /// <summary>
    /// The read cache gets what the hot log and the indexes do not use, and gives it back ahead of their growth. The hot log takes
    /// only what has been given back. A cache of a set size takes no part, and the cold directory then takes its memory from the hot log.
    /// </summary>
    private void ShareMemory()
    {
        var (directory, hotMax) = (Cold.Index.Directory.Bytes, Sizing.HotLog.MemoryBytes);
        if (Sizing.SharedBytes is not { } shared)
        {
            Hot.Log.Resize(hotMax - directory);
            return;
        }

        // The indexes get a margin, since they grow without asking.
        var forRecords = shared - (Hot.Index.Bytes / 8 * 9) - (directory / 2 * 3) - Sizing.ChunkLog.MemoryBytes - Volatile.Read(ref _borrowedBytes);
        Hot.CacheLog.Resize(forRecords - Math.Min(hotMax, Hot.Log.MemoryBytes + (hotMax / 6)) - (2L * Sizing.HotLog.PageBytes));
        Hot.Log.Resize(forRecords - Hot.CacheLog.MemoryBytes);
    }
}
