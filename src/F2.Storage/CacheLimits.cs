namespace F2.Storage;

/// <summary>Tells whether a host still wants the record of a key. It is called from compaction's threads.</summary>
internal delegate bool KeyFilter(ReadOnlySpan<byte> key);

/// <summary>
/// Makes a store a cache of records that are kept elsewhere. A key may then become absent at any time, but it never
/// goes back to an older value, unless a crash takes the whole store back to its last checkpoint.
/// </summary>
/// <param name="MaxDiskBytes">
/// The most that the store's files take, if no record is over 1/16 of it. The oldest records are dropped to keep to it.
/// </param>
/// <param name="IsWanted">Compaction drops the records that this refuses.</param>
internal sealed record CacheLimits(long MaxDiskBytes, KeyFilter IsWanted)
{
    public const long LeastMaxDiskBytes = 32L << 20;
}
