using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;
using F2.Storage.Log;

namespace F2.Storage.Index;

/// <summary>
/// One entry of a chunk: the leading bits of a key's hash, and where its record is. A chunk lists newer entries first.
/// </summary>
/// <remarks>
/// An entry can instead mark a loss: some key with this prefix had a record in the damaged place that it names.
/// A lookup that reaches such a mark fails, where it would otherwise find an older value or none.
/// </remarks>
internal readonly record struct ColdEntry(KeyHash Hash, Extent Extent)
{
    public const int Bytes = 13;
    public const int HashBits = 40;

    // On disk, the hash comes first and the extent follows.
    private const int HashBytes = HashBits / 8;
    private const int DroppedHashBits = 64 - HashBits;

    // No record is large enough for a size class from here up. A mark of loss has this class plus its prefix's length.
    private const int LostClass = 192;

    public bool IsLost => Extent.SizeClass >= LostClass;

    /// <summary>
    /// Whether a loss was in the hot log, and not of a chunk. A chunk's prefix is always shorter than a chain's.
    /// </summary>
    public bool IsLostFromHotLog => PrefixBits == KeyHash.ChainBits;

    private int PrefixBits => IsLost ? Extent.SizeClass - LostClass : HashBits;

    public static ColdEntry Lost(KeyHash hash, int prefixBits, long address) =>
        new(hash, Extent.WithClass(address, (byte)(LostClass + prefixBits)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ColdEntry Read(ReadOnlySpan<byte> bytes)
    {
        var hash = new KeyHash(BinaryPrimitives.ReadUInt64LittleEndian(bytes) << DroppedHashBits);
        var extent = new Extent(BinaryPrimitives.ReadUInt64LittleEndian(bytes[HashBytes..]));
        return new ColdEntry(hash, extent);
    }

    public static void WriteAll(ReadOnlySpan<ColdEntry> entries, Span<byte> bytes)
    {
        foreach (var (hash, extent) in entries)
        {
            // The extent overwrites the three upper bytes of the hash's word, which are zero.
            BinaryPrimitives.WriteUInt64LittleEndian(bytes, hash.Bits >> DroppedHashBits);
            BinaryPrimitives.WriteUInt64LittleEndian(bytes[HashBytes..], extent.Bits);
            bytes = bytes[Bytes..];
        }
    }

    /// <summary>
    /// Whether this entry may be about a key whose hash starts with the first <paramref name="bits"/> of
    /// <paramref name="hash"/>.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Covers(KeyHash hash, int bits = HashBits)
    {
        var commonBits = BitOperations.LeadingZeroCount(hash.Bits ^ Hash.Bits);
        var knownBits = (byte)Extent.Bits < LostClass ? HashBits : PrefixBits;
        return commonBits >= Math.Min(bits, knownBits);
    }

    /// <summary>
    /// Confines a loss to one chunk's range, so that it hides nothing of another when chunks are merged.
    /// </summary>
    public ColdEntry NarrowTo(KeyHash hash, int bits) => PrefixBits < bits ? Lost(hash, bits, Extent.Address) : this;
}
