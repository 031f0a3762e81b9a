namespace F2.TestSupport;

/// <summary>Values for tests that depend on whether, and how far, the store compresses them.</summary>
internal static class Filler
{
    /// <summary>Bytes that do not compress.</summary>
    public static byte[] Noise(int length, Random? random = null)
    {
        var bytes = new byte[length];
        (random ?? new Random(length)).NextBytes(bytes);
        return bytes;
    }

    /// <summary>Bytes that compress to about half, if there are a few hundred of them.</summary>
    public static byte[] HalfNoise(int length, Random? random = null)
    {
        var bytes = Noise(length, random);
        bytes.AsSpan(length / 2).Clear();
        return bytes;
    }

    /// <summary>A value that takes about this much room in a store, which is compressed half of the time.</summary>
    public static byte[] PlainOrCompressed(int storedBytes, Random random) =>
        random.Next(2) == 0 ? Noise(storedBytes, random) : HalfNoise(2 * storedBytes, random);

    /// <summary>Text that starts as given, and keeps at least three quarters of its length when compressed.</summary>
    public static string Text(string start, int length)
    {
        var noise = Convert.ToBase64String(Noise(length));
        return start + noise[start.Length..length];
    }
}
