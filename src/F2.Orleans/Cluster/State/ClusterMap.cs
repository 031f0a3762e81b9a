using System.IO.Hashing;
using F2.Orleans.Storage;

namespace F2.Orleans.Cluster.State;

/// <summary>Who owns a partition. Only the owner, or the heir of a lost one, makes the next entry, so no epoch has two.</summary>
/// <param name="Owner">The store.</param>
/// <param name="Epoch">Rises with each change of owner.</param>
/// <param name="Attempt">The handoff that brought the partition there, or 0 if it started empty.</param>
[GenerateSerializer, Immutable, Alias("f2.ownership")]
internal readonly record struct Ownership(Guid Owner, long Epoch, long Attempt);

/// <param name="Location">Where the directory was when it joined, for people to read.</param>
/// <param name="State">Its place in the dataset.</param>
/// <param name="Heir">The store that takes over a lost store's partitions. Of two claims, the lower id wins.</param>
/// <param name="IsKnownToAll">Whether every other store has recorded it, so that it may take partitions.</param>
/// <param name="HasMovedIn">Whether its silo has ever had an old provider.</param>
[GenerateSerializer, Immutable, Alias("f2.store")]
internal sealed record StoreEntry(string Location, F2StoreState State = F2StoreState.Active, Guid Heir = default, bool IsKnownToAll = false, bool HasMovedIn = false)
{
    public StoreEntry Merge(StoreEntry other) => (other.State > State || (other.State == State && other.Heir.CompareTo(Heir) < 0) ? other : this) with
    {
        IsKnownToAll = IsKnownToAll || other.IsKnownToAll,
        HasMovedIn = HasMovedIn || other.HasMovedIn,
    };
}

/// <summary>
/// What the stores of a dataset tell each other. Every part of it only rises, so copies can be merged in any order,
/// and an old one does no harm. It says where to ask; whether a store answers is up to its own <see cref="LocalState"/>.
/// </summary>
[GenerateSerializer, Immutable, Alias("f2.map")]
internal sealed record ClusterMap(Guid DatasetId, Ownership[] Partitions, Dictionary<Guid, StoreEntry> Stores)
{
    public static ClusterMap Found(IEnumerable<(Guid Id, string Location)> founders)
    {
        var map = new ClusterMap(Guid.NewGuid(), [], founders.ToDictionary(store => store.Id, store => new StoreEntry(store.Location, IsKnownToAll: true)));
        return map with { Partitions = [.. Enumerable.Range(0, GrainKey.PartitionCount).Select(partition => new Ownership(map.HomeOf(partition)!.Value, 1, 0))] };
    }

    /// <summary>
    /// The active store where a partition belongs: the one with the highest hash for it. So stores agree without asking,
    /// and a store that comes or goes moves only its own share.
    /// </summary>
    public Guid? HomeOf(int partition) => Stores.Where(store => store.Value.State == F2StoreState.Active).Select(store => (Guid?)store.Key)
        .MaxBy(store => XxHash3.HashToUInt64([.. store!.Value.ToByteArray(), (byte)partition]));

    /// <summary>The store that is not lost and takes over from this one, or null if heirs have lost each other.</summary>
    public Guid? HeirOf(Guid store)
    {
        for (var steps = 0; steps < Stores.Count && IsLost(store); steps++)
        {
            store = Stores[store].Heir;
        }

        return IsLost(store) ? null : store;
    }

    public bool IsLost(Guid store) => Stores.GetValueOrDefault(store)?.State == F2StoreState.Lost;

    public string Describe(Guid store) => $"store {store} ({Stores.GetValueOrDefault(store)?.Location})";

    public ClusterMap With(Guid store, StoreEntry entry) => this with { Stores = new(Stores) { [store] = entry } };

    public ClusterMap With(Func<int, Ownership, Ownership> change) => this with { Partitions = [.. Partitions.Select((entry, partition) => change(partition, entry))] };

    public ClusterMap Merge(ClusterMap other) => other.Stores.Aggregate(
        With((partition, entry) => other.Partitions[partition].Epoch > entry.Epoch ? other.Partitions[partition] : entry),
        (map, store) => Stores.GetValueOrDefault(store.Key) is var known && known == store.Value ? map : map.With(store.Key, known?.Merge(store.Value) ?? store.Value));

    public bool SaysTheSameAs(ClusterMap? other) =>
        other is not null && Partitions.AsSpan().SequenceEqual(other.Partitions) && Stores.Count == other.Stores.Count && !Stores.Except(other.Stores).Any();
}
