namespace F2.Orleans.Reminders;

/// <summary>
/// Where a reminder is among all: its grain's hash on Orleans' ring, followed by a hash of its identity, which spreads
/// the reminders of one grain. The first byte selects a tree, and each further two bits a child.
/// </summary>
internal readonly record struct Position(ulong Bits)
{
    public const int Trees = 1 << TreeBits;
    public const int Children = 1 << ChildBits;

    /// <summary>The depth at which a node has a single position, and so cannot be split. A root has depth 0.</summary>
    public const int MaxDepth = (64 - TreeBits) / ChildBits;

    private const int TreeBits = 8;
    private const int ChildBits = 2;

    public int Tree => (int)(Bits >> (64 - TreeBits));

    public static Position Of(uint ringHash, uint identityHash) => new(((ulong)ringHash << 32) | identityHash);

    /// <summary>The lowest position in a tree.</summary>
    public static Position StartOf(int tree) => new((ulong)tree << (64 - TreeBits));

    /// <summary>Which child of a node at this depth leads here.</summary>
    public int ChildAt(int depth) => (int)(Bits >> FreeBitsAt(depth + 1)) & (Children - 1);

    /// <summary>The lowest position of a child, if this is the lowest of a node at this depth.</summary>
    public Position StartOfChild(int depth, int child) => new(Bits | ((ulong)child << FreeBitsAt(depth + 1)));

    /// <summary>The lowest position of the node at this depth that has this one.</summary>
    public Position StartAt(int depth) => new((Bits >> FreeBitsAt(depth)) << FreeBitsAt(depth));

    /// <summary>The highest position of the node at this depth that has this one.</summary>
    public Position EndAt(int depth) => new(Bits | ((1UL << FreeBitsAt(depth)) - 1));

    private static int FreeBitsAt(int depth) => 64 - TreeBits - (depth * ChildBits);
}

/// <summary>The positions from <paramref name="First"/> to <paramref name="Last"/>, with both.</summary>
internal readonly record struct PositionRange(Position First, Position Last)
{
    public static PositionRange All => OfRingHashes(0, uint.MaxValue);

    public static PositionRange OfRingHashes(uint first, uint last) =>
        new(Position.Of(first, 0), Position.Of(last, uint.MaxValue));

    /// <summary>
    /// The parts of a range of Orleans' ring, which has the hashes above its begin and up to its end. It wraps around
    /// unless its begin is the lower, so equal ends mean the whole ring.
    /// </summary>
    public static List<PositionRange> OnRing(uint begin, uint end)
    {
        if (begin < end)
        {
            return [OfRingHashes(begin + 1, end)];
        }

        if (begin == uint.MaxValue)
        {
            return [OfRingHashes(0, end)];
        }

        return [OfRingHashes(begin + 1, uint.MaxValue), OfRingHashes(0, end)];
    }

    public bool Contains(Position position) => Overlaps(position, position);

    public bool Overlaps(Position first, Position last) => first.Bits <= Last.Bits && last.Bits >= First.Bits;
}
