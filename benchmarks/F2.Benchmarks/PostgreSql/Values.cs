using F2.Benchmarks.Silos;

namespace F2.Benchmarks.PostgreSql;

/// <summary>
/// The states of these suites. Their bytes follow from the key and the number of its writes, so that any process can
/// check any read.
/// </summary>
internal static class Values
{
    public const int Bytes = 256;

    private const int Variants = 65521;
    private const int MaxBytes = 4096;

    private static readonly byte[] Noise = CreateNoise();

    public static Payload First(long key, int bytes)
    {
        var state = new Payload { Key = key, Bytes = new byte[bytes] };
        Advance(state);
        return state;
    }

    public static void Advance(Payload state)
    {
        state.Writes++;
        BytesOf(state).CopyTo(state.Bytes);
    }

    /// <summary>Throws unless the state is one that was written to the key.</summary>
    public static void Check(Payload state, long key, int bytes)
    {
        if (state.Writes == 0)
        {
            throw new BenchmarkException($"Key {key} was stored, but was read as empty.");
        }

        if (state.Key != key || state.Bytes.Length != bytes || !BytesOf(state).SequenceEqual(state.Bytes))
        {
            throw new BenchmarkException($"Key {key} was read with bytes that were not written to it.");
        }
    }

    private static ReadOnlySpan<byte> BytesOf(Payload state) =>
        Noise.AsSpan((int)((state.Key + state.Writes) % Variants), state.Bytes.Length);

    private static byte[] CreateNoise()
    {
        var noise = new byte[Variants + MaxBytes];
        new Random(Seed: 1).NextBytes(noise);
        return noise;
    }
}
