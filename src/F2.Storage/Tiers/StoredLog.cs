using F2.Storage.Io;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// One of the three logs that have files: their names, the salt of their checksums, and their range in a checkpoint.
/// </summary>
internal sealed record StoredLog(FileFamily Family, long Salt, Func<TierState, LogRange> RangeIn)
{
    public static StoredLog Hot { get; } = new(FileFamily.Hot, 1, state => state.Hot);

    public static StoredLog Cold { get; } = new(FileFamily.Cold, 2, state => state.Cold);

    public static StoredLog Chunks { get; } = new(FileFamily.Chunks, 3, state => state.Chunks);

    public static IReadOnlyList<StoredLog> All { get; } = [Hot, Cold, Chunks];

    public LogFile FileOn(Disk disk, long seed, long segmentBytes, int stagingBytes) =>
        new(disk, new SegmentedFile(disk, Family, segmentBytes), new RecordChecksums(seed + Salt), stagingBytes);
}
