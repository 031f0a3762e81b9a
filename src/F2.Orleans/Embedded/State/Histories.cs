namespace F2.Orleans.Embedded.State;

/// <summary>
/// The rules for a partition that two stores have served without knowing of each other, as after a restore that forgot
/// a store. Each copy may have acknowledged writes that the other lacks. So none is served, handed over or deleted
/// until an operator chooses.
/// </summary>
internal static class Histories
{
    /// <summary>Whether a peer's entry shows that a copy which this store has served is not the only history.</summary>
    /// <param name="holding">This store's copy.</param>
    /// <param name="theirs">The peer's entry.</param>
    /// <param name="merged">The later of that and this store's entry.</param>
    /// <param name="self">This store.</param>
    public static bool HaveParted(Holding holding, PartitionEntry theirs, PartitionEntry merged, Guid self)
    {
        if (holding.Kind == HoldingKind.Owned)
        {
            // Only an owner's own release gives its partition away.
            return merged.Owner != self;
        }

        // The target may hear of the other history before it hears of the release, and then drops its copy.
        var isOfOtherHistory = theirs.Attempt != holding.Attempt && theirs.Branch != holding.Branch;
        return IsUnconfirmedRelease(holding) && theirs.Epoch >= holding.Epoch && isOfOtherHistory;
    }

    /// <summary>
    /// Contests every served copy of a claimed partition, and enters a claim for each contested copy.
    /// </summary>
    public static LocalState ClaimContestedCopies(LocalState state, Guid self)
    {
        var map = state.Map!;
        var claimed = map.OpenClaims().Select(claim => claim.Partition).ToHashSet();
        if (claimed.Count > 0)
        {
            state = state.With(ContestIfClaimed);
        }

        Claim[] own = [.. state.Held(HoldingKind.Contested).Select(partition => ClaimOf(state, partition, self))];
        if (own.Length == 0)
        {
            return state;
        }

        return state with
        {
            Map = map with { Claims = Claim.Merge(map.Claims, own) },
        };

        Holding ContestIfClaimed(int partition, Holding holding)
        {
            var wasServed = holding.Kind == HoldingKind.Owned || IsUnconfirmedRelease(holding);
            return wasServed && claimed.Contains(partition) ? holding.Contest() : holding;
        }
    }

    /// <summary>
    /// Carries out an operator's choice. A copy that was not chosen is kept until the chosen one is served.
    /// </summary>
    public static LocalState EndClosedClaims(LocalState state, Guid self)
    {
        if (state.Map is not { Claims: { } claims } map)
        {
            return state;
        }

        return state.With(EndIfClosed);

        Holding EndIfClosed(int partition, Holding holding)
        {
            var closed = ClaimOf(state, partition, self) with { IsClosed = true };
            if (holding.Kind != HoldingKind.Contested || !claims.Contains(closed))
            {
                return holding;
            }

            var entry = map.Partitions[partition];
            return new Holding(entry.Owner == self ? HoldingKind.Owned : HoldingKind.Released, entry.Epoch);
        }
    }

    /// <summary>
    /// Chooses this store's contested copies, and closes the claims on them that it knows. A copy whose claim comes
    /// later contests the partition again.
    /// </summary>
    public static LocalState KeepOwnCopies(LocalState state, Guid self)
    {
        if (state.Map is not { Claims: { } claims } map)
        {
            return state;
        }

        // The claim's id stands in for an attempt, because 0 would say that the partition starts empty.
        var kept = state.Held(HoldingKind.Contested).ToHashSet();
        var chosen = map.With(
            (partition, entry) =>
                kept.Contains(partition) ? map.TakenBy(self, partition, state.Holdings[partition].Attempt) : entry
        );
        var closed = Array.ConvertAll(claims, claim =>
            kept.Contains(claim.Partition) ? claim with { IsClosed = true } : claim
        );
        return state with { Map = chosen with { Claims = closed } };
    }

    /// <summary>
    /// Names the stores that have copies of some partitions and says what to do, or is null if none is contested.
    /// </summary>
    public static string? Describe(ClusterMap map, Func<int, bool> isOfInterest)
    {
        var claims = map.OpenClaims().Where(claim => isOfInterest(claim.Partition)).ToList();
        if (claims.Count == 0)
        {
            return null;
        }

        var owners = claims.Select(claim => map.Partitions[claim.Partition].Owner);
        var stores = claims.Select(claim => claim.Store).Union(owners).Order().Select(map.Describe);
        var count = claims.DistinctBy(claim => claim.Partition).Count();
        var subject = count == 1 ? "1 partition has" : $"{count} partitions have";
        var names = string.Join(" and ", stores);
        return $"{subject} two histories, because {names} went on without knowing of each other. "
            + "No copy is served or deleted. "
            + "Export the state that you need, and call ResolveConflictsAsync on the silo whose copy is to stay.";
    }

    private static bool IsUnconfirmedRelease(Holding holding) =>
        holding is { Kind: HoldingKind.Released, Branch: not null };

    private static Claim ClaimOf(LocalState state, int partition, Guid self) =>
        new(partition, self, state.Holdings[partition].Attempt);
}
