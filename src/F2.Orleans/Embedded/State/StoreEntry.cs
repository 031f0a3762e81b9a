using System.Text.Json.Serialization;

namespace F2.Orleans.Embedded.State;

/// <summary>What the map says of one store.</summary>
/// <param name="Location">Where the directory was when it joined, for people to read.</param>
/// <param name="State">Its place in the dataset.</param>
/// <param name="Heir">The store that takes over a lost store's partitions. Of two claims, the lower id wins.</param>
/// <param name="IsKnownToAll">Whether every other store has recorded it, so that it may take partitions.</param>
/// <param name="HasMovedIn">Whether its silo has ever had an old provider.</param>
/// <param name="Incarnation">Rises with each restore. A directory with a lower one has been replaced.</param>
/// <param name="ConfirmedIncarnation">The incarnation that an operator has allowed to serve without a witness.</param>
[GenerateSerializer, Immutable, Alias("f2.store")]
internal sealed record StoreEntry(
    string Location,
    F2StoreState State = F2StoreState.Active,
    Guid Heir = default,
    bool IsKnownToAll = false,
    bool HasMovedIn = false,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] long Incarnation = 0,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] long ConfirmedIncarnation = 0
)
{
    public StoreEntry Merge(StoreEntry other)
    {
        var isOtherLater = other.State > State || (other.State == State && other.Heir.CompareTo(Heir) < 0);
        var later = isOtherLater ? other : this;
        return later with
        {
            IsKnownToAll = IsKnownToAll || other.IsKnownToAll,
            HasMovedIn = HasMovedIn || other.HasMovedIn,
            Incarnation = Math.Max(Incarnation, other.Incarnation),
            ConfirmedIncarnation = Math.Max(ConfirmedIncarnation, other.ConfirmedIncarnation),
        };
    }
}
