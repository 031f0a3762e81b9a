using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.ReadWrite;
using F2.Storage.Scheduling;
using F2.Storage.Tiers;

namespace F2.Storage.Monitoring;

/// <summary>Collects the sizes and counters of a store's parts into <see cref="F2Statistics"/>.</summary>
internal sealed class StatisticsReader(
    Disk disk,
    TierSet tiers,
    Counters counters,
    Journal? journal,
    Checkpointer checkpointer,
    Maintenance maintenance
)
{
    public F2Statistics Read() =>
        new()
        {
            IoBackend = disk.Files.Backend,
            MemoryBytes = tiers.Memory.Bytes,
            PeakMemoryBytes = tiers.Memory.PeakBytes,
            HotLogBytes = tiers.Hot.Log.Length,
            HotLogMemoryBytes = tiers.Hot.Log.LengthInMemory,
            HotIndexMemoryBytes = tiers.Hot.Index.Bytes,
            ReadCacheBytes = tiers.Hot.CacheLog.LengthInMemory,
            ColdLogBytes = tiers.Cold.Log.Length,
            ColdKeys = tiers.Cold.Index.Keys,
            ColdIndexMemoryBytes = tiers.Cold.Index.Directory.Bytes,
            ChunkLogBytes = tiers.Cold.Index.Log.Length,
            JournalBytes = journal?.Length ?? 0,
            HotLogMemoryReads = counters.HotLogMemoryReads.Value,
            HotLogDiskReads = counters.HotLogDiskReads.Value,
            ReadCacheReads = counters.ReadCacheReads.Value,
            ColdLogReads = counters.ColdLogReads.Value,
            MissedReads = counters.MissedReads.Value,
            InPlaceWrites = counters.InPlaceWrites.Value,
            AppendedWrites = counters.AppendedWrites.Value,
            WritesThatReadDisk = counters.WritesThatReadDisk.Value,
            WriteStalls = counters.WriteStalls.Value,
            JournalCommits = journal?.Commits ?? 0,
            Checkpoints = checkpointer.Count,
            HotColdCompactions = maintenance.HotCold.Rounds,
            ColdColdCompactions = maintenance.ColdCold.Rounds,
            DiskReads = disk.Reads,
            DiskBytesRead = disk.BytesRead,
            DiskBytesWritten = disk.BytesWritten,
        };
}
