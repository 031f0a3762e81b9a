using System.Buffers.Binary;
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
[GenerateSerializer, Immutable, Alias("f2.operation")]
internal readonly record struct Operation(OperationKind Kind, byte[] Key, byte[]? Value = null, long? Expected = null, long Epoch = 0, bool MayBeRepeat = false)
{
    public int Partition => PartitionOf(Key);

    /// <summary>Whether carrying this out twice is harmless. A version never comes back, but an absence can, and a blind change checks nothing.</summary>
    public bool IsRepeatable => Kind == OperationKind.Read || Expected is not (null or 0) || (Kind == OperationKind.Clear && Expected is not null);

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
}

[GenerateSerializer, Immutable, Alias("f2.outcome")]
internal readonly record struct Outcome(OutcomeKind Kind, long VersionNumber = 0, ReadOnlyMemory<byte> Value = default, Exception? Failure = null)
{
    public F2Version Version => new(VersionNumber);
}

/// <param name="Caller">The silo that sends it.</param>
/// <param name="Id">Rises with each batch of that silo.</param>
/// <param name="OldestAwaited">The caller has its answer to every batch below this one, or has given up on it.</param>
/// <param name="Operations">The calls, each with an outcome of its own.</param>
[GenerateSerializer, Immutable, Alias("f2.batch")]
internal sealed record Batch(SiloAddress Caller, long Id, long OldestAwaited, Operation[] Operations);
