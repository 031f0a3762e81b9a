using System.Text.Json.Serialization;

namespace F2.Orleans.Embedded.State;

/// <summary>
/// Who owns a partition. Only the owner, or the heir of a lost one, makes the next entry. So an epoch has two entries
/// only if the partition has two histories.
/// </summary>
/// <param name="Owner">The store.</param>
/// <param name="Epoch">Rises with each change of owner.</param>
/// <param name="Attempt">The handoff that brought the partition there, or 0 if it started empty.</param>
/// <param name="Branch">The map's <see cref="ClusterMap.Branch"/> when the entry was made.</param>
[GenerateSerializer, Immutable, Alias("f2.ownership")]
internal readonly record struct PartitionEntry(
    Guid Owner,
    long Epoch,
    long Attempt,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] long Branch = 0
)
{
    /// <summary>Ignores the branch, which silos of protocol 0 drop from the entries that they pass on.</summary>
    public bool IsSameAs(PartitionEntry other) =>
        Owner == other.Owner && Epoch == other.Epoch && Attempt == other.Attempt;

    /// <summary>
    /// The entry with the higher epoch. Ties are broken alike on every store, so that all maps agree.
    /// </summary>
    public static PartitionEntry Later(PartitionEntry a, PartitionEntry b)
    {
        var rankOfA = (a.Epoch, a.Attempt, a.Owner, a.Branch);
        var rankOfB = (b.Epoch, b.Attempt, b.Owner, b.Branch);
        return rankOfA.CompareTo(rankOfB) >= 0 ? a : b;
    }
}
