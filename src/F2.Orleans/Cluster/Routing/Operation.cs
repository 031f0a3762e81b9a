using System.Buffers.Binary;
using F2.Orleans.Cluster.Transport;
using F2.Storage;

namespace F2.Orleans.Cluster.Routing;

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
/// <param name="Expected">The version that the key must have, if any.</param>
/// <param name="Epoch">The partition's epoch when this was sent. A late copy does nothing once the partition has moved, even if it has come back.</param>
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
    public int Partition => PartitionOf(Key);

    /// <summary>Whether carrying this out twice is harmless. A version never comes back, but an absence can, and a blind change checks nothing.</summary>
    public bool IsRepeatable =>
        Kind == OperationKind.Read
        || Expected is not (null or 0)
        || (Kind == OperationKind.Clear && Expected is not null);

    /// <summary>Whether all that this try may do is to see if an earlier one was carried out.</summary>
    public bool MustNotBeMadeAgain => MayBeRepeat && !IsRepeatable;

    public int MessageBytes => MessageLimit.BytesOf(Key.Length, Value?.Length ?? 0);

    public static int PartitionOf(ReadOnlySpan<byte> key) => BinaryPrimitives.ReadUInt16BigEndian(key);
}

internal enum OutcomeKind
{
    /// <summary>Nothing was done. Find the owner and try again.</summary>
    NotHere,
    Done,
    Conflict,

    /// <summary>The owner's store threw.</summary>
    Failed,

    /// <summary>No reply came, so it is not known whether anything was done.</summary>
    Unanswered,

    /// <summary>It cannot be told whether an earlier try was carried out.</summary>
    InDoubt,

    /// <summary>The outcome is not ready, or did not fit in the reply. Ask for it with a <see cref="BatchQuery"/>.</summary>
    Pending,
}

[GenerateSerializer, Immutable, Alias("f2.outcome")]
internal readonly record struct Outcome(
    OutcomeKind Kind,
    long VersionNumber = 0,
    ReadOnlyMemory<byte> Value = default,
    Exception? Failure = null,
    Parcel? Parcel = null
)
{
    public F2Version Version => new(VersionNumber);
}
