using System.Text.Json.Serialization;
using F2.Orleans.Storage;

namespace F2.Orleans.Cluster.State;

/// <summary>All that a store remembers of its cluster, and the rules by which that changes. No rule looks at a clock.</summary>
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

    /// <summary>The partitions that were handed to a store and are not in it, because its directory is from before that.</summary>
    public IEnumerable<int> Lacking(Guid self) =>
        Enumerable
            .Range(0, Holdings.Length)
            .Where(partition =>
                Map?.Partitions[partition] is { Attempt: not 0 } entry
                && entry.Owner == self
                && Holdings[partition].Kind is not (HoldingKind.Owned or HoldingKind.Contested)
            );

    public LocalState With(Func<int, Holding, Holding> change) =>
        this with
        {
            Holdings = [.. Holdings.Select((holding, partition) => change(partition, holding))],
        };

    public bool SaysTheSameAs(LocalState other) =>
        (Map?.SaysTheSameAs(other.Map) ?? other.Map is null)
        && Holdings.AsSpan().SequenceEqual(other.Holdings)
        && Incarnation == other.Incarnation;

    /// <summary>Takes in what a peer of the same dataset has on its disk. A store without a dataset joins the peer's.</summary>
    /// <param name="peer">Its status, which has a map.</param>
    /// <param name="self">This store.</param>
    /// <param name="location">This store's directory.</param>
    /// <param name="isRestoring">Whether this store was restored and has served nothing since.</param>
    public LocalState Learn(NodeStatus peer, Guid self, string location, bool isRestoring)
    {
        var theirs = peer.Map!;
        var map = Map?.Merge(theirs) ?? theirs;
        if (!map.Stores.ContainsKey(self))
        {
            map = map.With(self, new StoreEntry(location));
        }

        return (this with { Map = map }).With(
            (partition, holding) =>
            {
                var entry = theirs.Partitions[partition];
                if (!isRestoring && Histories.HaveParted(holding, entry, map.Partitions[partition], self))
                {
                    return holding.Contest();
                }

                return peer.Owned[partition] && IsMadeUselessBy(peer, entry, holding) ? Holding.Garbage : holding;
            }
        );
    }

    /// <summary>Draws the consequences of the map for this store's records, and of those for its place in the dataset.</summary>
    public LocalState Settle(Guid self)
    {
        if (Map is not { } map)
        {
            return this;
        }

        var settled = Histories
            .EndClosedClaims(this, self)
            .With(
                (partition, holding) =>
                {
                    var entry = map.Partitions[partition];
                    return entry.Owner == self ? AsOwner(holding, entry) : AsOther(holding, entry);
                }
            );
        settled = Histories.ClaimContestedCopies(settled, self);

        var isDrained =
            map.Stores[self].State == F2StoreState.Draining
            && map.Partitions.All(entry => map.HeirOf(entry.Owner) != self)
            && settled.Holdings.All(holding => holding.Kind is HoldingKind.Nothing or HoldingKind.Garbage);
        return isDrained
            ? settled with
            {
                Map = map.With(self, map.Stores[self] with { State = F2StoreState.Drained }),
            }
            : settled;
    }

    /// <summary>Whether a copy is of no more use, now that a peer serves the partition under this entry.</summary>
    private static bool IsMadeUselessBy(NodeStatus peer, Ownership entry, Holding holding)
    {
        if (holding.Kind == HoldingKind.Released)
        {
            return entry.Epoch >= holding.Epoch;
        }

        var isFromPeer =
            holding.Kind is HoldingKind.Receiving or HoldingKind.Staged
            && entry.Owner == peer.StoreId
            && entry.Epoch == holding.Epoch;

        // Attempts rise only within an incarnation, and a restore ends all earlier ones.
        var hasAttemptEnded =
            (holding.SourceIncarnation, holding.Attempt).CompareTo((peer.Incarnation, peer.FirstOpenAttempt)) < 0;
        return isFromPeer && hasAttemptEnded;
    }

    private static Holding AsOwner(Holding holding, Ownership entry) =>
        holding.Kind switch
        {
            HoldingKind.Contested => holding,
            HoldingKind.Owned => holding with { Epoch = entry.Epoch },
            HoldingKind.Staged when holding.Attempt == entry.Attempt && holding.Epoch + 1 == entry.Epoch => new Holding(
                HoldingKind.Owned,
                entry.Epoch
            ),
            HoldingKind.Nothing when entry.Attempt == 0 => new Holding(HoldingKind.Owned, entry.Epoch),

            // A partition that starts empty is not served until what is left of an earlier copy is gone.
            _ when entry.Attempt == 0 => Holding.Garbage,

            // The directory is an older copy of the one that took the partition. It must not pass off what it lacks as empty.
            _ => holding,
        };

    private static Holding AsOther(Holding holding, Ownership entry) =>
        holding.Kind switch
        {
            // A restored store learns that the partition has moved since its backup.
            HoldingKind.Owned => new Holding(HoldingKind.Released, entry.Epoch),
            HoldingKind.Receiving or HoldingKind.Staged when entry.Epoch > holding.Epoch => Holding.Garbage,
            _ => holding,
        };
}
