using System.Buffers.Binary;
using F2.Storage.Log;
using F2.Storage.Memory;
using ZstdSharp;
using ZstdSharp.Unsafe;

namespace F2.Storage.Compression;

/// <summary>
/// The stored bytes of a <see cref="RecordKind.CompressedValue"/>: the plain length in 4 bytes, and one Zstandard
/// frame. The frame repeats that length and has a checksum of the plain bytes, so it gives those bytes or nothing.
/// </summary>
internal static class CompressedValue
{
    private const int LengthBytes = sizeof(int);
    private const int Level = 1;

    // Every read pays for decompression, so a value is stored plain unless it shrinks by this part of its length.
    private const int MinSavingDivisor = 8;

    // Each has working memory of its own, which is freed after its thread has ended.
    [ThreadStatic]
    private static Compressor? t_compressor;

    [ThreadStatic]
    private static Decompressor? t_decompressor;

    /// <summary>Returns false if the value is better stored plain. Otherwise, the caller disposes the result.</summary>
    public static bool TryCompress(ReadOnlySpan<byte> plain, out RentedBytes stored)
    {
        stored = default;
        if (plain.Length < ByteSample.Bytes || ByteSample.LooksRandom(plain))
        {
            return false;
        }

        var compressor = t_compressor ??= NewCompressor();
        var room = RentedBytes.Rent(plain.Length - (plain.Length / MinSavingDivisor));
        if (!compressor.TryWrap(plain, room.Span[LengthBytes..], out var frameBytes))
        {
            room.Dispose();
            return false;
        }

        BinaryPrimitives.WriteInt32LittleEndian(room.Span, plain.Length);
        stored = room.CutTo(LengthBytes + frameBytes);
        return true;
    }

    /// <summary>
    /// The length of the plain value, or null if it is damaged. It is safe to allocate: it is within the limit of a
    /// value, and the frame agrees with it.
    /// </summary>
    public static int? PlainLengthOf(ReadOnlySpan<byte> stored)
    {
        if (stored.Length <= LengthBytes)
        {
            return null;
        }

        var length = BinaryPrimitives.ReadInt32LittleEndian(stored);
        if (length is <= 0 or > Record.MaxValueBytes)
        {
            return null;
        }

        try
        {
            return Decompressor.GetDecompressedSize(stored[LengthBytes..]) == (ulong)length ? length : null;
        }
        catch (ZstdException)
        {
            return null;
        }
    }

    /// <summary>Returns false if the stored bytes are damaged.</summary>
    /// <param name="stored">Bytes that no other thread can change.</param>
    /// <param name="plain">As many bytes as <see cref="PlainLengthOf"/> has asked for.</param>
    public static bool TryDecompress(ReadOnlySpan<byte> stored, Span<byte> plain)
    {
        var decompressor = t_decompressor ??= new Decompressor();
        try
        {
            return decompressor.Unwrap(stored[LengthBytes..], plain) == plain.Length;
        }
        catch (ZstdException)
        {
            return false;
        }
    }

    private static Compressor NewCompressor()
    {
        var compressor = new Compressor(Level);
        compressor.SetParameter(ZSTD_cParameter.ZSTD_c_checksumFlag, 1);
        return compressor;
    }
}
