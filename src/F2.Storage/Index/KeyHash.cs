using System.IO.Hashing;

namespace F2.Storage.Index;

/// <summary>
/// A key's hash. Both indexes go by its leading bits, so they keep keys in the same order,
/// and neither a hash chain nor a cold entry depends on the size of its index.
/// </summary>
internal readonly record struct KeyHash(ulong Bits)
{
    public const int ShardBits = 8;
    public const int TagBits = 25;

    /// <summary>Keys that agree in this many bits share a hash chain.</summary>
    public const int ChainBits = ShardBits + TagBits;

    public int Shard => (int)Prefix(ShardBits);

    public uint Tag => (uint)Chain & ((1u << TagBits) - 1);

    public ulong Chain => Prefix(ChainBits);

    /// <summary>The lowest hash that starts with these bits.</summary>
    public static KeyHash FromPrefix(ulong prefix, int bits) => new(bits == 0 ? 0 : prefix << (64 - bits));

    public static KeyHash FromChain(ulong chain) => FromPrefix(chain, ChainBits);

    public static KeyHash FromTag(int shard, uint tag) => FromChain(((ulong)shard << TagBits) | tag);

    public ulong Prefix(int bits) => bits == 0 ? 0 : Bits >> (64 - bits);
}

/// <summary>Hashes keys with a store's secret seed, so that nobody can choose keys that collide.</summary>
/// <param name="seed">The store's seed.</param>
/// <param name="mask">The bits to keep. Tests drop most of them to force collisions.</param>
internal readonly struct KeyHasher(long seed, ulong mask)
{
    public KeyHash Of(ReadOnlySpan<byte> key) => new(XxHash3.HashToUInt64(key, seed) & mask);
}
