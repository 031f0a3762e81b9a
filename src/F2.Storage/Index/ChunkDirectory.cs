using F2.Storage.Epochs;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Index;

/// <summary>
/// The first level of the cold index: for each hash prefix of <see cref="Depth"/> bits, where its chunk is.
/// </summary>
internal sealed unsafe class ChunkDirectory(MemoryMeter memory, int depth)
{
    public const int MaxDepth = 30;

    private readonly ulong* _slots = (ulong*)memory.AllocateZeroed(BytesFor(depth));

    public int Depth => depth;

    public int Count => 1 << depth;

    public long Bytes => BytesFor(depth);

    public Extent this[int slot]
    {
        get => new(Volatile.Read(ref Slot(slot)));
        set => Volatile.Write(ref Slot(slot), value.Bits);
    }

    public static long BytesFor(int depth) => (long)sizeof(ulong) << depth;

    public int SlotOf(KeyHash hash) => (int)hash.Prefix(depth);

    public KeyHash FirstHashOf(int slot) => KeyHash.FromPrefix((ulong)slot, depth);

    public void Retire(EpochManager epochs) => epochs.Retire((nint)_slots, Bytes);

    public void Free() => memory.Free(_slots, Bytes);

    private ref ulong Slot(int slot)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)slot, (uint)Count, nameof(slot));
        return ref _slots[slot];
    }
}
