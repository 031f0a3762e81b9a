namespace F2.Storage.ReadWrite;

/// <summary>Counts of operations by the path that they took. <see cref="F2Statistics"/> says what each means.</summary>
internal sealed class Counters
{
    public Counter HotLogMemoryReads { get; } = new();

    public Counter HotLogDiskReads { get; } = new();

    public Counter ReadCacheReads { get; } = new();

    public Counter ColdLogReads { get; } = new();

    public Counter MissedReads { get; } = new();

    public Counter InPlaceWrites { get; } = new();

    public Counter AppendedWrites { get; } = new();

    public Counter Conflicts { get; } = new();

    public Counter WritesThatReadDisk { get; } = new();

    public Counter WriteStalls { get; } = new();
}
