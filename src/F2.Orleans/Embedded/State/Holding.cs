using System.Text.Json.Serialization;

namespace F2.Orleans.Embedded.State;

/// <summary>What a store's records of a partition are worth. The numbers are stored.</summary>
internal enum HoldingKind
{
    /// <summary>It has none.</summary>
    Nothing = 0,

    /// <summary>They are the partition, and the store answers for it.</summary>
    Owned = 1,

    /// <summary>A part of a copy from the owner.</summary>
    Receiving = 2,

    /// <summary>A whole, durable copy. Only the source can say whether it is to be owned or dropped.</summary>
    Staged = 3,

    /// <summary>The partition as it was handed over, kept until its new owner has it.</summary>
    Released = 4,

    /// <summary>They are to be deleted.</summary>
    Garbage = 5,

    /// <summary>One of several histories of the partition, kept until an operator chooses among them.</summary>
    Contested = 6,
}

/// <param name="Kind">What the records are worth.</param>
/// <param name="Epoch">The epoch at which they are owned or were released, or that their source had.</param>
/// <param name="Attempt">The handoff that brings or took them. For a contested copy, the id of its claim.</param>
/// <param name="SourceIncarnation">For a copy that is coming, the incarnation of the store that sends it.</param>
/// <param name="Branch">
/// For a copy that this store has served and handed over, the branch of that release. It is null for any other copy,
/// which has no writes that exist nowhere else.
/// </param>
internal readonly record struct Holding(
    HoldingKind Kind,
    long Epoch = 0,
    long Attempt = 0,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] long SourceIncarnation = 0,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] long? Branch = null
)
{
    public static Holding Garbage => new(HoldingKind.Garbage);

    /// <summary>Whether this is a copy that a handoff is bringing, whole or not.</summary>
    [JsonIgnore]
    public bool IsIncoming => Kind is HoldingKind.Receiving or HoldingKind.Staged;

    /// <summary>The source's copy, once it has written this entry for the target.</summary>
    public static Holding ReleasedBy(PartitionEntry entry) =>
        new(HoldingKind.Released, entry.Epoch, entry.Attempt, Branch: entry.Branch);

    /// <summary>Whether this is the whole copy that the release in an entry hands over.</summary>
    public bool IsStagedFor(PartitionEntry entry) =>
        Kind == HoldingKind.Staged && Attempt == entry.Attempt && Epoch + 1 == entry.Epoch;

    /// <summary>This copy under a new claim.</summary>
    public Holding Contest() => new(HoldingKind.Contested, Epoch, Attempt: Random.Shared.NextInt64(1, long.MaxValue));
}
