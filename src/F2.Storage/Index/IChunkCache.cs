namespace F2.Storage.Index;

/// <summary>Spare memory for chunks that lookups have read. A chunk never changes at its address, so a copy is never stale.</summary>
internal interface IChunkCache
{
    long CapacityBytes { get; }

    /// <summary>A chunk's bytes, valid within the caller's epoch, or none.</summary>
    ReadOnlySpan<byte> Find(long address);

    void Offer(long address, ReadOnlySpan<byte> chunk);
}
