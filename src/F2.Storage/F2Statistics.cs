namespace F2.Storage;

/// <summary>A reading of a store's sizes and counters. Counters start at zero each time the store opens.</summary>
public sealed record F2Statistics
{
    internal F2Statistics() { }

    /// <summary>The back end in use: <see cref="F2IoBackend.IoUring"/> or <see cref="F2IoBackend.Portable"/>.</summary>
    public F2IoBackend IoBackend { get; internal init; }

    /// <summary>The memory that the engine holds now.</summary>
    public long MemoryBytes { get; internal init; }

    /// <summary>The most memory that the engine has held.</summary>
    public long PeakMemoryBytes { get; internal init; }

    /// <summary>The length of the hot log, in memory and on disk.</summary>
    public long HotLogBytes { get; internal init; }

    /// <summary>The part of the hot log that is in memory.</summary>
    public long HotLogMemoryBytes { get; internal init; }

    /// <summary>The memory of the hot log's hash index.</summary>
    public long HotIndexMemoryBytes { get; internal init; }

    /// <summary>The length of the read cache.</summary>
    public long ReadCacheBytes { get; internal init; }

    /// <summary>The length of the cold log, garbage included.</summary>
    public long ColdLogBytes { get; internal init; }

    /// <summary>The keys in the cold log. Some may have a newer record in the hot log.</summary>
    public long ColdKeys { get; internal init; }

    /// <summary>The memory of the cold index's first level.</summary>
    public long ColdIndexMemoryBytes { get; internal init; }

    /// <summary>The length of the log that holds the cold index's chunks.</summary>
    public long ChunkLogBytes { get; internal init; }

    /// <summary>The journal that recovery would replay now.</summary>
    public long JournalBytes { get; internal init; }

    /// <summary>Reads answered by the hot log's memory.</summary>
    public long HotLogMemoryReads { get; internal init; }

    /// <summary>Reads answered by the hot log's files.</summary>
    public long HotLogDiskReads { get; internal init; }

    /// <summary>Reads answered by the read cache.</summary>
    public long ReadCacheReads { get; internal init; }

    /// <summary>Reads answered by the cold log.</summary>
    public long ColdLogReads { get; internal init; }

    /// <summary>Reads of keys that no tier had a record of.</summary>
    public long MissedReads { get; internal init; }

    /// <summary>Writes and deletes that changed a record where it was.</summary>
    public long InPlaceWrites { get; internal init; }

    /// <summary>Writes and deletes that appended a record.</summary>
    public long AppendedWrites { get; internal init; }

    /// <summary>Conditional writes and deletes that had to look on disk for the key's version.</summary>
    public long WritesThatReadDisk { get; internal init; }

    /// <summary>Times that a write waited for compaction or a checkpoint to catch up.</summary>
    public long WriteStalls { get; internal init; }

    /// <summary>Groups of writes synced to the journal.</summary>
    public long JournalCommits { get; internal init; }

    /// <summary>Checkpoints completed.</summary>
    public long Checkpoints { get; internal init; }

    /// <summary>Rounds of compaction from the hot log to the cold log.</summary>
    public long HotColdCompactions { get; internal init; }

    /// <summary>Rounds of compaction within the cold log.</summary>
    public long ColdColdCompactions { get; internal init; }

    /// <summary>Reads of files, by lookups and by compaction.</summary>
    public long DiskReads { get; internal init; }

    /// <summary>Bytes read from files.</summary>
    public long DiskBytesRead { get; internal init; }

    /// <summary>Bytes written to files.</summary>
    public long DiskBytesWritten { get; internal init; }
}
