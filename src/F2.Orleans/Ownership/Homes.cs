using System.IO.Hashing;

namespace F2.Orleans.Ownership;

/// <summary>
/// A partition belongs in the store with the highest rank for it. So stores agree without asking, and a store that
/// comes or goes moves only its own share.
/// </summary>
internal static class Homes
{
    private const int GuidBytes = 16;

    /// <summary>Silos of all releases must agree on this, so it must never change.</summary>
    public static ulong RankOf(Guid store, int partition)
    {
        Span<byte> storeAndPartition = stackalloc byte[GuidBytes + 1];
        store.TryWriteBytes(storeAndPartition);
        storeAndPartition[GuidBytes] = (byte)partition;
        return XxHash3.HashToUInt64(storeAndPartition);
    }
}
