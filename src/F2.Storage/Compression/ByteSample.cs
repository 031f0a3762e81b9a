namespace F2.Storage.Compression;

/// <summary>
/// Tells from a few bytes that a value is not worth compressing, as when it is encrypted or compressed already. Letting
/// the compressor find that out takes longer than the rest of a write. A wrong guess costs only time or space.
/// </summary>
internal static class ByteSample
{
    /// <summary>The length of the shortest value that can be sampled.</summary>
    public const int Bytes = Places * BytesPerPlace;

    private const int Places = 8;
    private const int BytesPerPlace = 8;

    // 64 random bytes have 57 different values on average, and fewer than this once in some 20,000 samples. Base64 has
    // 41, and JSON about 30.
    private const int MinDistinctIfRandom = 48;

    /// <summary>Whether bytes from places all over the value are as varied as random ones.</summary>
    public static bool LooksRandom(ReadOnlySpan<byte> value)
    {
        Span<bool> isSeen = stackalloc bool[byte.MaxValue + 1];
        var stride = value.Length / Places;

        // Each place ends a part of the value, so a header at its start is not sampled.
        for (var place = 1; place <= Places; place++)
        {
            foreach (var sampled in value.Slice((place * stride) - BytesPerPlace, BytesPerPlace))
            {
                isSeen[sampled] = true;
            }
        }

        return isSeen.Count(true) >= MinDistinctIfRandom;
    }
}
