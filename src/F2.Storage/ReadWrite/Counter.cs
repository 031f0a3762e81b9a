using F2.Storage.Epochs;
using F2.Storage.Memory;

namespace F2.Storage.ReadWrite;

/// <summary>
/// A statistic that every operation may bump. Each epoch slot has a cache line of it, which its guard can change
/// without a fence.
/// </summary>
internal sealed class Counter
{
    private const int Stride = MemoryMeter.CacheLineBytes / sizeof(long);

    // The first line is left empty, because it shares the array's length with every reader.
    private readonly long[] _bySlot = new long[(EpochManager.SlotCount + 1) * Stride];
    private long _unguarded;

    public long Value => _bySlot.Sum() + Volatile.Read(ref _unguarded);

    public void Increment(in EpochGuard guard) => _bySlot[(guard.Slot + 1) * Stride]++;

    public void Increment() => Interlocked.Increment(ref _unguarded);
}
