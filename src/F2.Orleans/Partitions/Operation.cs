using F2.Orleans.Messaging;
using F2.Orleans.Records;

namespace F2.Orleans.Partitions;

/// <summary>The numbers travel between silos.</summary>
internal enum OperationKind
{
    Read,
    Write,
    Clear,
}

/// <summary>One call on one key.</summary>
/// <param name="Kind">What to do.</param>
/// <param name="Key">The stored key, which starts with its partition.</param>
/// <param name="Value">The stored value, for a write.</param>
/// <param name="Expected">The version that the key must have: 0 for an absent key, or null if any will do.</param>
/// <param name="Epoch">
/// The partition's epoch when this was sent. A late copy does nothing once the partition has moved, even if it is back.
/// </param>
/// <param name="MayBeRepeat">Whether an earlier try may have been carried out.</param>
/// <param name="Parcel">Stands in for a large value on the way to the owner.</param>
[GenerateSerializer, Immutable, Alias("f2.operation")]
internal readonly record struct Operation(
    OperationKind Kind,
    byte[] Key,
    byte[]? Value = null,
    long? Expected = null,
    long Epoch = 0,
    bool MayBeRepeat = false,
    Parcel? Parcel = null
)
{
    public int Partition => GrainKey.PartitionOf(Key);

    public bool IsRead => Kind == OperationKind.Read;

    /// <summary>Whether carrying this out twice is harmless.</summary>
    public bool IsRepeatable =>
        Kind switch
        {
            OperationKind.Read => true,

            // The second try finds the key absent, or finds a version that it does not expect.
            OperationKind.Clear => Expected is not null,

            // A version never comes back. An absence can, when someone clears what the first try wrote.
            _ => Expected is not (null or 0),
        };

    /// <summary>Whether all that this try may do is to see if an earlier one was carried out.</summary>
    public bool MustNotBeMadeAgain => MayBeRepeat && !IsRepeatable;

    public int MessageBytes => MessageLimit.BytesOf(Key.Length, Value?.Length ?? 0);
}
