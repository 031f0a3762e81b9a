namespace F2.Orleans.Embedded.State;

/// <summary>
/// A store's word that it holds one of several histories of a partition. Nobody serves a partition that has an open
/// claim.
/// </summary>
/// <param name="Partition">The partition.</param>
/// <param name="Store">The store that has this copy.</param>
/// <param name="Id">A random number that tells this claim from the store's other claims on the partition.</param>
/// <param name="IsClosed">Whether an operator has chosen which copy stays. A claim never opens again.</param>
[GenerateSerializer, Immutable, Alias("f2.claim")]
internal readonly record struct Claim(int Partition, Guid Store, long Id, bool IsClosed = false)
{
    /// <summary>All claims of both lists, in a fixed order. One that is closed in either is closed.</summary>
    public static Claim[]? Merge(Claim[]? ours, Claim[]? theirs)
    {
        if (theirs is null)
        {
            return ours;
        }

        return
        [
            .. (ours ?? [])
                .Concat(theirs)
                .GroupBy(claim => (claim.Partition, claim.Id))
                .OrderBy(copies => copies.Key)
                .Select(copies => copies.MaxBy(claim => claim.IsClosed)),
        ];
    }
}
