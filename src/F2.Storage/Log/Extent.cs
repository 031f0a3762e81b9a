using System.Numerics;

namespace F2.Storage.Log;

/// <summary>A record's address and an upper bound on its size, in one word, so that one read fetches it. The default is no record.</summary>
/// <param name="Bits">The address divided by 8 in the upper 56 bits, and the size class in the lower 8.</param>
internal readonly record struct Extent(ulong Bits)
{
    private const int UnitBytes = 32;

    public bool IsNone => Bits == 0;

    public long Address => (long)(Bits >> 8) * Record.Alignment;

    /// <summary>Classes step by one unit up to 16 units, and then by an eighth of the last power of two.</summary>
    public byte SizeClass => (byte)Bits;

    public int MaxSize => UnitBytes * (SizeClass < 8 ? SizeClass : (8 + (SizeClass & 7)) << ((SizeClass >> 3) - 1));

    public static Extent Of(long address, int size)
    {
        var units = (size + UnitBytes - 1) / UnitBytes;
        var shift = Math.Max(0, BitOperations.Log2((uint)units) - 3);
        return WithClass(address, (byte)((shift << 3) + ((units + (1 << shift) - 1) >> shift)));
    }

    public static Extent WithClass(long address, byte sizeClass) =>
        new(((ulong)(address / Record.Alignment) << 8) | sizeClass);
}
