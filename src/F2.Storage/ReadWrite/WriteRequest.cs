using F2.Storage.Log;

namespace F2.Storage.ReadWrite;

/// <summary>
/// A write or delete that a caller asked for. It has a version only if it is a record from another store.
/// </summary>
internal readonly record struct WriteRequest(
    RecordKind Kind,
    ReadOnlyMemory<byte> Key,
    ReadOnlyMemory<byte> Value,
    F2Version? Expected,
    long Version = 0
)
{
    /// <summary>
    /// Whether this write is accepted on a full disk, as a delete is. It uses up the reserve, so set this only for a
    /// few small records.
    /// </summary>
    public bool MayUseReserve { get; init; }
}
