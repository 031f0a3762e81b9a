using System.Text.Json.Serialization;
using F2.Orleans.Records;

namespace F2.Orleans.Embedded.State;

/// <summary>
/// All that a store remembers of its cluster, and the rules by which that changes. No rule looks at a clock.
/// </summary>
/// <param name="Map">Null until the store has founded or joined a dataset.</param>
/// <param name="Holdings">By partition.</param>
/// <param name="Incarnation">This directory's, which is 0 until it is restored. See <see cref="StoreEntry"/>.</param>
internal sealed record LocalState(
    ClusterMap? Map,
    Holding[] Holdings,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)] long Incarnation = 0
)
{
    public static LocalState Empty { get; } = new(null, new Holding[GrainKey.PartitionCount]);

    public IEnumerable<int> Held(HoldingKind kind) =>
        Enumerable.Range(0, Holdings.Length).Where(partition => Holdings[partition].Kind == kind);

    public bool IsContested(int partition) => Holdings[partition].Kind == HoldingKind.Contested;

    /// <summary>
    /// The partitions that were handed to a store and are not in it, because its backup is from before that.
    /// </summary>
    public IEnumerable<int> Lacking(Guid self) =>
        Enumerable.Range(0, Holdings.Length).Where(partition => Lacks(self, partition));

    public LocalState With(Func<int, Holding, Holding> change) =>
        this with
        {
            Holdings = [.. Holdings.Select((holding, partition) => change(partition, holding))],
        };

    public bool SaysTheSameAs(LocalState other)
    {
        var hasSameMap = Map is null ? other.Map is null : Map.SaysTheSameAs(other.Map);
        return hasSameMap && Holdings.AsSpan().SequenceEqual(other.Holdings) && Incarnation == other.Incarnation;
    }

    /// <summary>
    /// Takes in what a peer of the same dataset has on its disk. A store without a dataset joins the peer's.
    /// </summary>
    /// <param name="peer">Its status, which has a map.</param>
    /// <param name="self">This store.</param>
    /// <param name="location">This store's directory.</param>
    /// <param name="isRestoring">Whether this store was restored and has served nothing since.</param>
    public LocalState Learn(NodeStatus peer, Guid self, string location, bool isRestoring)
    {
        var theirs = peer.Map!;
        var map = Map?.Merge(WithoutHearsay(peer, self)) ?? theirs;
        if (!map.Stores.ContainsKey(self))
        {
            map = map.With(self, new StoreEntry(location));
        }

        return With(LearnOfCopy) with
        {
            Map = map,
        };

        Holding LearnOfCopy(int partition, Holding holding)
        {
            var entry = theirs.Partitions[partition];
            if (!isRestoring && Histories.HaveParted(holding, entry, map.Partitions[partition], self))
            {
                return holding.Contest();
            }

            return peer.Owned[partition] && IsMadeUselessBy(peer, entry, holding) ? Holding.Garbage : holding;
        }
    }

    /// <summary>
    /// Draws the consequences of the map for this store's records, and of those for its place in the dataset.
    /// </summary>
    public LocalState Settle(Guid self)
    {
        if (Map is not { } map)
        {
            return this;
        }

        var settled = Histories.EndClosedClaims(this, self);
        settled = settled.With(
            (partition, holding) =>
            {
                var entry = map.Partitions[partition];
                return entry.Owner == self ? AsOwner(holding, entry) : AsOther(holding, entry);
            }
        );
        settled = Histories.ClaimContestedCopies(settled, self);
        if (!settled.HasFinishedDraining(self))
        {
            return settled;
        }

        return settled with
        {
            Map = map.With(self, map.Stores[self] with { State = F2StoreState.Drained }),
        };
    }

    /// <summary>Whether a copy is of no more use, now that a peer serves the partition under this entry.</summary>
    private static bool IsMadeUselessBy(NodeStatus peer, PartitionEntry entry, Holding holding)
    {
        if (holding.Kind == HoldingKind.Released)
        {
            return entry.Epoch >= holding.Epoch;
        }

        var isFromPeer = holding.IsIncoming && entry.Owner == peer.StoreId && entry.Epoch == holding.Epoch;

        // Attempts rise only within an incarnation, and a restore ends all earlier ones.
        var attempt = (holding.SourceIncarnation, holding.Attempt);
        var firstOpenAttempt = (peer.Incarnation, peer.FirstOpenAttempt);
        return isFromPeer && attempt.CompareTo(firstOpenAttempt) < 0;
    }

    /// <summary>What becomes of a copy when the map names this store as the owner.</summary>
    private static Holding AsOwner(Holding holding, PartitionEntry entry)
    {
        if (holding.Kind == HoldingKind.Contested)
        {
            return holding;
        }

        if (holding.Kind == HoldingKind.Owned)
        {
            return holding with { Epoch = entry.Epoch };
        }

        if (holding.IsStagedFor(entry))
        {
            return new Holding(HoldingKind.Owned, entry.Epoch);
        }

        var startsEmpty = entry.Attempt == 0;
        if (startsEmpty)
        {
            // It is not served until what is left of an earlier copy is gone.
            return holding.Kind == HoldingKind.Nothing ? new Holding(HoldingKind.Owned, entry.Epoch) : Holding.Garbage;
        }

        // The directory is older than the one that took the partition. It must not pass off what it lacks as empty.
        return holding;
    }

    /// <summary>What becomes of a copy when the map names another store as the owner.</summary>
    private static Holding AsOther(Holding holding, PartitionEntry entry)
    {
        if (holding.Kind == HoldingKind.Owned)
        {
            // A restored store learns that the partition has moved since its backup.
            return new Holding(HoldingKind.Released, entry.Epoch);
        }

        var wentElsewhere = holding.IsIncoming && entry.Epoch > holding.Epoch;
        return wentElsewhere ? Holding.Garbage : holding;
    }

    /// <summary>
    /// A peer's map, without the releases to this store that were made by a directory which has since been restored.
    /// The restored store may be serving those partitions from its backup. It stops when it hears of the release, so
    /// the release counts only once that store itself tells of it.
    /// </summary>
    /// <remarks>The fence cannot wait for such a peer, if it had only just joined and no member knew of it.</remarks>
    private ClusterMap WithoutHearsay(NodeStatus peer, Guid self)
    {
        var ours = Map!;
        return peer.Map!.With((partition, entry) => IsHearsay(partition, entry) ? ours.Partitions[partition] : entry);

        bool IsHearsay(int partition, PartitionEntry entry)
        {
            var holding = Holdings[partition];
            if (entry.Owner != self || !holding.IsStagedFor(entry))
            {
                return false;
            }

            var source = ours.Partitions[partition].Owner;
            var wasRestored = ours.IncarnationOf(source) > holding.SourceIncarnation;
            return wasRestored && peer.StoreId != source && ours.Members().Contains(source);
        }
    }

    private bool Lacks(Guid self, int partition)
    {
        if (Map?.Partitions[partition] is not { } entry)
        {
            return false;
        }

        var wasHandedHere = entry.Owner == self && entry.Attempt != 0;
        return wasHandedHere && Holdings[partition].Kind is not (HoldingKind.Owned or HoldingKind.Contested);
    }

    private bool HasFinishedDraining(Guid self)
    {
        var map = Map!;
        if (map.Stores[self].State != F2StoreState.Draining)
        {
            return false;
        }

        var ownsOrInherits = map.Partitions.Any(entry => map.HeirOf(entry.Owner) == self);
        return !ownsOrInherits && Holdings.All(holding => holding.Kind is HoldingKind.Nothing or HoldingKind.Garbage);
    }
}
