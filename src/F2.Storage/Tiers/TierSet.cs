using F2.Storage.Compression;
using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Logging;
using F2.Storage.Memory;
using F2.Storage.Threading;
using Microsoft.Extensions.Logging;

namespace F2.Storage.Tiers;

/// <summary>Builds a store's four logs and two indexes, and frees each only when nothing can still use it.</summary>
internal sealed class TierSet : IAsyncDisposable
{
    private readonly Disk _disk;
    private readonly HybridLog[] _logs;

    public TierSet(
        Disk disk,
        MemoryMeter memory,
        Sizing sizing,
        long seed,
        long segmentBytes,
        TierState state,
        ILogger logger
    )
    {
        _disk = disk;
        Memory = memory;
        Sizing = sizing;
        Logger = logger;
        Epochs = new EpochManager(memory);
        Hasher = new KeyHasher(seed, sizing.HashMask);
        PlainValues = new PlainValues(disk);

        var hotLog = OnDisk(StoredLog.Hot, sizing.HotLog, lane: null);
        var coldLog = OnDisk(StoredLog.Cold, sizing.ColdLog, Lane);
        var chunkLog = OnDisk(StoredLog.Chunks, sizing.ChunkLog, Lane);

        // The cache starts above address 0, which stands for no record.
        var cacheRange = new LogRange(Disk.BlockBytes, Disk.BlockBytes);
        var cacheLog = new HybridLog(memory, Epochs, file: null, sizing.CacheLog, cacheRange, ReportFailure);
        _logs = [hotLog, coldLog, chunkLog, cacheLog];

        var hotIndex = new HashIndex(memory, Epochs, hotLog, sizing.Window);
        Hot = new HotStore(Epochs, hotLog, cacheLog, hotIndex, sizing.Window);
        var coldIndex = new ColdIndex(
            memory,
            Epochs,
            Lane,
            chunkLog,
            sizing.MaxDirectoryBytes,
            state.ColdDepth,
            state.ColdKeys,
            logger
        );
        Cold = new ColdStore(coldLog, coldIndex, hotLog, state.ColdLiveBytes);
        ScanPins = new ScanPins(coldLog, sizing.MaxScanBytes);
        Insert = new ConditionalInsert(Epochs, Hot);
        Cache = new ReadCache(Epochs, Hot, Insert, Hasher, sizing.ReadCacheBytes, sizing.MaxHotIndexBytes);
        Shares = new MemoryShares(sizing, Hot, Cold);
        Space = new WorkingSpace(disk, sizing, Hot, Cold, segmentBytes);
        if (sizing.CacheLimits is { } limits)
        {
            Cap = new DiskCap(limits.MaxDiskBytes, hotLog, Cold, segmentBytes, state);
        }

        hotLog.Grew = Shares.Balance;
        cacheLog.Grew = Shares.Balance;
        Shares.Balance();

        HybridLog OnDisk(StoredLog log, LogSize size, BackgroundLane? lane)
        {
            var file = log.FileOn(disk, seed, segmentBytes, sizing.IoBufferBytes);
            return new HybridLog(memory, Epochs, file, size, log.RangeIn(state), ReportFailure, lane)
            {
                ShouldSpareDisk = () => Lane.ShouldSpareDisk,
            };
        }
    }

    public MemoryMeter Memory { get; }

    public Sizing Sizing { get; }

    public ILogger Logger { get; }

    public EpochManager Epochs { get; }

    public BackgroundLane Lane { get; } = new();

    public KeyHasher Hasher { get; }

    public PlainValues PlainValues { get; }

    public HotStore Hot { get; }

    public ColdStore Cold { get; }

    public ScanPins ScanPins { get; }

    public ReadCache Cache { get; }

    public ConditionalInsert Insert { get; }

    public MemoryShares Shares { get; }

    public WorkingSpace Space { get; }

    /// <summary>Null unless the store is a cache.</summary>
    public DiskCap? Cap { get; }

    /// <summary>Whether the store may drop any record at any time.</summary>
    public bool MayDropRecords => Cap is not null;

    /// <summary>Whether compaction should keep a key's record. Only a cache refuses any.</summary>
    public bool IsWanted(ReadOnlySpan<byte> key) => Sizing.CacheLimits?.IsWanted(key) ?? true;

    public void ForEachLogOnDisk(Action<HybridLog> action)
    {
        action(Hot.Log);
        action(Cold.Log);
        action(Cold.Index.Log);
    }

    public async Task ResizeColdIndexAsync(long keys)
    {
        await Cold.Index.ResizeAsync(keys, Sizing.BatchChunks).ConfigureAwait(false);
        Shares.Balance();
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
}
