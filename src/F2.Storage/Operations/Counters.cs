using F2.Storage.Runtime;

namespace F2.Storage.Operations;

/// <summary>Counts of operations by the path that they took. <see cref="F2Statistics"/> says what each means.</summary>
internal sealed class Counters
{
    public StripedCounter HotLogMemoryReads { get; } = new();

    public StripedCounter HotLogDiskReads { get; } = new();

    public StripedCounter ReadCacheReads { get; } = new();

    public StripedCounter ColdLogReads { get; } = new();

    public StripedCounter MissedReads { get; } = new();

    public StripedCounter InPlaceWrites { get; } = new();

    public StripedCounter AppendedWrites { get; } = new();

    public StripedCounter WritesThatReadDisk { get; } = new();

    public StripedCounter WriteStalls { get; } = new();
}
