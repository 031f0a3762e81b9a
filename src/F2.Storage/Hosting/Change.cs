using F2.Storage.ReadWrite;

namespace F2.Storage.Hosting;

/// <summary>A write or delete that a host asks for.</summary>
/// <param name="Key">The key.</param>
/// <param name="Value">The new value, which is empty for a delete.</param>
/// <param name="Expected">The version that the key must have, or null if any will do.</param>
internal readonly record struct Change(ReadOnlyMemory<byte> Key, ReadOnlyMemory<byte> Value, F2Version? Expected)
{
    public bool IsDelete { get; init; }

    /// <summary>The version that the host has chosen for the record, or 0 for the store's next.</summary>
    public long Version { get; init; }

    /// <summary>
    /// Whether the write may use the reserved disk space when the disk is full, as a delete may. Only for small records
    /// whose number is limited.
    /// </summary>
    public bool MayUseReserve { get; init; }
}

/// <summary>A change that was made or refused in memory, and may not be committed yet.</summary>
internal readonly record struct MadeChange(WriteOutcome Outcome);
