using F2.Storage.Epochs;
using F2.Storage.Memory;

namespace F2.Storage.ReadWrite;

/// <summary>
/// A count that every operation may increment. Each epoch slot counts in a cache line of its own, so the holder of the
/// slot's guard needs no atomic instruction.
/// </summary>
internal sealed class Counter
{
    private const int Stride = MemoryMeter.CacheLineBytes / sizeof(long);

    // The first line is left empty, because it also holds the array's length, which every thread reads.
    private readonly long[] _bySlot = new long[(EpochManager.SlotCount + 1) * Stride];
    private long _unguarded;

    public long Value => _bySlot.Sum() + Volatile.Read(ref _unguarded);

    public void Increment(in EpochGuard guard) => _bySlot[(guard.Slot + 1) * Stride]++;

    public void Increment() => Interlocked.Increment(ref _unguarded);
}
