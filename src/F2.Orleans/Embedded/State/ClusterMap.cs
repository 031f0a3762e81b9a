using System.Text.Json.Serialization;
using F2.Orleans.Ownership;
using F2.Orleans.Records;

namespace F2.Orleans.Embedded.State;

/// <summary>
/// What the stores of a dataset tell each other. Every part of it only rises, so copies can be merged in any order,
/// and an old one does no harm. It says where to ask; whether a store answers is up to its own
/// <see cref="LocalState"/>.
/// </summary>
/// <param name="DatasetId">The identity of the data that the stores share.</param>
/// <param name="Partitions">The owner of each partition.</param>
/// <param name="Stores">Every store that has joined.</param>
/// <param name="Branch">
/// Rises whenever restored stores begin to serve without a witness. A store that they have forgotten is on another
/// branch.
/// </param>
/// <param name="Claims">The claims on partitions that have had two histories, or null if none has.</param>
[GenerateSerializer, Immutable, Alias("f2.map")]
internal sealed record ClusterMap(
    Guid DatasetId,
    PartitionEntry[] Partitions,
    Dictionary<Guid, StoreEntry> Stores,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] long Branch = 0,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] Claim[]? Claims = null
)
{
    public static ClusterMap Found(IEnumerable<(Guid Id, string Location)> founders)
    {
        var stores = founders.ToDictionary(
            store => store.Id,
            store => new StoreEntry(store.Location, IsKnownToAll: true)
        );
        var map = new ClusterMap(Guid.NewGuid(), new PartitionEntry[GrainKey.PartitionCount], stores);
        return map.With((partition, _) => new PartitionEntry(map.HomeOf(partition)!.Value, Epoch: 1, Attempt: 0));
    }

    /// <summary>The active store where a partition belongs.</summary>
    public Guid? HomeOf(int partition)
    {
        Guid? home = null;
        ulong highest = 0;
        foreach (var (store, entry) in Stores)
        {
            if (entry.State != F2StoreState.Active)
            {
                continue;
            }

            var rank = Homes.RankOf(store, partition);
            if (home is null || rank > highest)
            {
                home = store;
                highest = rank;
            }
        }

        return home;
    }

    /// <summary>
    /// The store that is not lost and takes over from this one, or null if heirs have lost each other.
    /// </summary>
    public Guid? HeirOf(Guid store)
    {
        for (var steps = 0; steps < Stores.Count && IsLost(store); steps++)
        {
            store = Stores[store].Heir;
        }

        return IsLost(store) ? null : store;
    }

    public bool IsLost(Guid store) => Stores.GetValueOrDefault(store)?.State == F2StoreState.Lost;

    /// <summary>The stores that may own partitions: those that are neither drained nor lost.</summary>
    public IEnumerable<Guid> Members() =>
        Stores.Where(store => store.Value.State < F2StoreState.Drained).Select(store => store.Key);

    public long IncarnationOf(Guid store) => Stores.GetValueOrDefault(store)?.Incarnation ?? 0;

    /// <summary>Whether a status comes from a directory whose place a restored one has taken.</summary>
    public bool HasReplaced(NodeStatus status)
    {
        // A silo of protocol 0 tells no incarnation, and a store behind its restore fence has yet to take its new one.
        if (status.Protocol <= 0 || status.IsRestoring)
        {
            return false;
        }

        return status.Incarnation < IncarnationOf(status.StoreId);
    }

    public IEnumerable<Claim> OpenClaims() => Claims?.Where(claim => !claim.IsClosed) ?? [];

    public bool IsContested(int partition) =>
        Claims is not null && OpenClaims().Any(claim => claim.Partition == partition);

    public string Describe(Guid store) => $"store {store} ({Stores.GetValueOrDefault(store)?.Location})";

    /// <summary>
    /// The entry with which a store takes a partition without a handoff. It skips an epoch, which the last owner may
    /// have used for a release that nobody heard of.
    /// </summary>
    public PartitionEntry TakenBy(Guid store, int partition, long attempt = 0) =>
        new(store, Partitions[partition].Epoch + 2, attempt, Branch);

    public ClusterMap With(Guid store, StoreEntry entry) => this with { Stores = new(Stores) { [store] = entry } };

    public ClusterMap With(Func<int, PartitionEntry, PartitionEntry> change) =>
        this with
        {
            Partitions = [.. Partitions.Select((entry, partition) => change(partition, entry))],
        };

    public ClusterMap Merge(ClusterMap other)
    {
        if (SaysTheSameAs(other))
        {
            return this;
        }

        var stores = new Dictionary<Guid, StoreEntry>(Stores);
        foreach (var (store, theirs) in other.Stores)
        {
            stores[store] = Stores.GetValueOrDefault(store)?.Merge(theirs) ?? theirs;
        }

        return new ClusterMap(
            DatasetId,
            [.. Partitions.Zip(other.Partitions, PartitionEntry.Later)],
            stores,
            Math.Max(Branch, other.Branch),
            Claim.Merge(Claims, other.Claims)
        );
    }

    public bool SaysTheSameAs(ClusterMap? other)
    {
        if (other is null || Branch != other.Branch)
        {
            return false;
        }

        return Partitions.AsSpan().SequenceEqual(other.Partitions)
            && Claims.AsSpan().SequenceEqual(other.Claims)
            && HasTheSameStoresAs(other);
    }

    private bool HasTheSameStoresAs(ClusterMap other) =>
        Stores.Count == other.Stores.Count
        && Stores.All(store => store.Value == other.Stores.GetValueOrDefault(store.Key));
}
