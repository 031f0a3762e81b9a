using System.Numerics;

namespace F2.Storage.Log;

/// <summary>
/// A record's address and an upper bound on its size, in one word, so that one read fetches it. The default is no
/// record.
/// </summary>
/// <param name="Bits">The address divided by 8 in the upper 56 bits, and the size class in the lower 8.</param>
internal readonly record struct Extent(ulong Bits)
{
    /// <summary>How many of the lowest bits hold the size class.</summary>
    public const int ClassBits = 8;

    // A size class is like a small floating-point number of units: an exponent above a mantissa of three bits.
    private const int UnitBytes = 32;
    private const int MantissaBits = 3;
    private const int ClassesPerDoubling = 1 << MantissaBits;

    public bool IsNone => Bits == 0;

    public long Address => (long)(Bits >> ClassBits) * Record.Alignment;

    /// <summary>Classes step by one unit up to 16 units, and then by an eighth of the last power of two.</summary>
    public byte SizeClass => (byte)Bits;

    public int MaxSize
    {
        get
        {
            if (SizeClass < ClassesPerDoubling)
            {
                return UnitBytes * SizeClass;
            }

            var mantissa = ClassesPerDoubling + (SizeClass & (ClassesPerDoubling - 1));
            var exponent = (SizeClass >> MantissaBits) - 1;
            return UnitBytes * (mantissa << exponent);
        }
    }

    /// <summary>The extent with the smallest class that holds <paramref name="size"/> bytes.</summary>
    public static Extent Of(long address, int size)
    {
        var units = (size + UnitBytes - 1) / UnitBytes;
        var exponent = Math.Max(0, BitOperations.Log2((uint)units) - MantissaBits);
        var mantissaRoundedUp = (units + (1 << exponent) - 1) >> exponent;
        return WithClass(address, (byte)((exponent << MantissaBits) + mantissaRoundedUp));
    }

    public static Extent WithClass(long address, byte sizeClass) =>
        new(((ulong)(address / Record.Alignment) << ClassBits) | sizeClass);
}
