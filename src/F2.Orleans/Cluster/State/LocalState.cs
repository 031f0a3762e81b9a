using F2.Orleans.Storage;

namespace F2.Orleans.Cluster.State;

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
}

/// <param name="Kind">What the records are worth.</param>
/// <param name="Epoch">The epoch at which they are owned or were released, or that their source had.</param>
/// <param name="Attempt">The handoff that brings them.</param>
internal readonly record struct Holding(HoldingKind Kind, long Epoch = 0, long Attempt = 0)
{
    public static Holding Garbage => new(HoldingKind.Garbage);
}

/// <summary>All that a store remembers of its cluster, and the rules by which that changes. No rule looks at a clock.</summary>
/// <param name="Map">Null until the store has founded or joined a dataset.</param>
/// <param name="Holdings">By partition.</param>
internal sealed record LocalState(ClusterMap? Map, Holding[] Holdings)
{
    public static LocalState Empty { get; } = new(null, new Holding[GrainKey.PartitionCount]);

    public IEnumerable<int> Held(HoldingKind kind) => Enumerable.Range(0, Holdings.Length).Where(partition => Holdings[partition].Kind == kind);

    /// <summary>The partitions that were handed to a store and are not in it, because its directory is from before that.</summary>
    public IEnumerable<int> Lacking(Guid self) =>
        Enumerable.Range(0, Holdings.Length).Where(partition => Map?.Partitions[partition] is { Attempt: not 0 } entry && entry.Owner == self && Holdings[partition].Kind != HoldingKind.Owned);

    public LocalState With(Func<int, Holding, Holding> change) => this with { Holdings = [.. Holdings.Select((holding, partition) => change(partition, holding))] };

    public bool SaysTheSameAs(LocalState other) => (Map?.SaysTheSameAs(other.Map) ?? other.Map is null) && Holdings.AsSpan().SequenceEqual(other.Holdings);

    /// <summary>Takes in what a peer of the same dataset has on its disk. A store without a dataset joins the peer's.</summary>
    public LocalState Learn(NodeStatus peer, Guid self, string location)
    {
        var theirs = peer.Map!;
        var map = Map?.Merge(theirs) ?? (theirs.Stores.ContainsKey(self) ? theirs : theirs.With(self, new StoreEntry(location)));
        return (this with { Map = map }).With((partition, holding) => (holding.Kind, theirs.Partitions[partition]) switch
        {
            (HoldingKind.Released, var entry) when peer.Owned[partition] && entry.Epoch >= holding.Epoch => Holding.Garbage,

            // The source has finished the attempt, and still owns the partition.
            (HoldingKind.Receiving or HoldingKind.Staged, var entry)
                when peer.Owned[partition] && entry.Owner == peer.StoreId && entry.Epoch == holding.Epoch && holding.Attempt < peer.FirstOpenAttempt => Holding.Garbage,
            _ => holding,
        });
    }

    /// <summary>Draws the consequences of the map for this store's records, and of those for its place in the dataset.</summary>
    public LocalState Settle(Guid self)
    {
        if (Map is null)
        {
            return this;
        }

        var settled = With((partition, holding) => Map.Partitions[partition] is var entry && entry.Owner == self ? AsOwner(holding, entry) : AsOther(holding, entry));
        var isDrained = Map.Stores[self].State == F2StoreState.Draining
            && Map.Partitions.All(entry => Map.HeirOf(entry.Owner) != self)
            && settled.Holdings.All(holding => holding.Kind is HoldingKind.Nothing or HoldingKind.Garbage);
        return isDrained ? settled with { Map = Map.With(self, Map.Stores[self] with { State = F2StoreState.Drained }) } : settled;
    }

    private static Holding AsOwner(Holding holding, Ownership entry) => holding.Kind switch
    {
        HoldingKind.Owned => holding with { Epoch = entry.Epoch },
        HoldingKind.Staged when holding.Attempt == entry.Attempt && holding.Epoch + 1 == entry.Epoch => new Holding(HoldingKind.Owned, entry.Epoch),
        HoldingKind.Nothing when entry.Attempt == 0 => new Holding(HoldingKind.Owned, entry.Epoch),

        // A partition that starts empty is not served until what is left of an earlier copy is gone.
        _ when entry.Attempt == 0 => Holding.Garbage,

        // The directory is an older copy of the one that took the partition. It must not pass off what it lacks as empty.
        _ => holding,
    };

    private static Holding AsOther(Holding holding, Ownership entry) => holding.Kind switch
    {
        HoldingKind.Owned => new Holding(HoldingKind.Released, entry.Epoch),
        HoldingKind.Receiving or HoldingKind.Staged when entry.Epoch > holding.Epoch => Holding.Garbage,
        _ => holding,
    };
}
