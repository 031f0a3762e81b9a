using F2.Orleans.Messaging;
using F2.Storage;

namespace F2.Orleans.Partitions;

/// <summary>The numbers travel between silos.</summary>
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

    /// <summary>The outcome is not ready, or did not fit in the reply. The caller asks for it again.</summary>
    Pending,
}

/// <summary>What came of one try of an <see cref="Operation"/>.</summary>
/// <param name="Kind">How it ended.</param>
/// <param name="VersionNumber">The key's version afterwards, or 0 if it is absent.</param>
/// <param name="Value">What a read found.</param>
/// <param name="Failure">What the owner's store threw.</param>
/// <param name="Parcel">Stands in for a large value on the way back.</param>
[GenerateSerializer, Immutable, Alias("f2.outcome")]
internal readonly record struct Outcome(
    OutcomeKind Kind,
    long VersionNumber = 0,
    ReadOnlyMemory<byte> Value = default,
    Exception? Failure = null,
    Parcel? Parcel = null
)
{
    public static Outcome NotHere => new(OutcomeKind.NotHere);

    public static Outcome Unanswered => new(OutcomeKind.Unanswered);

    public F2Version Version => new(VersionNumber);

    public static Outcome FailedWith(Exception failure) => new(OutcomeKind.Failed, Failure: failure);
}
