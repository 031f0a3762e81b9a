using System.Numerics;
using F2.Storage.Log;
using F2.Storage.Threading;

namespace F2.Storage.Compaction;

/// <summary>
/// Sorts the moves of a batch in place, by a 64-bit rank. Ranks are spread over their whole range, so a radix sort on
/// their two leading bytes does most of the work. The sort yields to the lane between groups, so no stint is long.
/// </summary>
internal sealed class MoveSorter(MoveBatch batch, BackgroundLane lane)
{
    private const int Groups = 256;
    private const int FirstByteShift = 56;
    private const int SecondByteShift = 48;

    // For fewer moves, comparing them costs less than a pass over all groups.
    private const int MinMovesToDistribute = 64;

    /// <summary>Sorts all moves into the order of the chunks.</summary>
    public Task SortByHashAsync() => SortAsync(static move => move.Hash.Bits, batch.Count);

    /// <summary>Sorts the first <paramref name="count"/> moves by an address that each has in a log.</summary>
    public Task SortByAddressAsync(HybridLog log, Func<Move, long> addressOf, int count)
    {
        // The shift spreads the log's addresses over the range of ranks.
        var begin = log.Begin;
        var shift = BitOperations.LeadingZeroCount((ulong)(log.Tail - begin) | 1);
        return SortAsync(move => (ulong)Math.Max(0, addressOf(move) - begin) << shift, count);
    }

    /// <summary>Groups moves in place by one byte of their ranks, and returns where each group ends.</summary>
    private static int[] Distribute(Span<Move> moves, Func<Move, ulong> rank, int shift)
    {
        // Each element of ends first counts its group's moves. The running sum turns the counts into positions.
        var nextFree = new int[Groups];
        var ends = new int[Groups];
        foreach (ref readonly var move in moves)
        {
            ends[(byte)(rank(move) >> shift)]++;
        }

        for (var group = 1; group < ends.Length; group++)
        {
            nextFree[group] = ends[group - 1];
            ends[group] += nextFree[group];
        }

        for (var group = 0; group < ends.Length; group++)
        {
            while (nextFree[group] < ends[group])
            {
                ref var move = ref moves[nextFree[group]];
                var ownGroup = (byte)(rank(move) >> shift);
                ref var place = ref moves[nextFree[ownGroup]];
                nextFree[ownGroup]++;
                (move, place) = (place, move);
            }
        }

        return ends;
    }

    /// <summary>Sorts moves whose ranks have the same first byte.</summary>
    private static void SortGroup(Span<Move> moves, Func<Move, ulong> rank, Comparison<Move> compare)
    {
        if (moves.Length < MinMovesToDistribute)
        {
            moves.Sort(compare);
            return;
        }

        var first = 0;
        foreach (var end in Distribute(moves, rank, SecondByteShift))
        {
            moves[first..end].Sort(compare);
            first = end;
        }
    }

    private async Task SortAsync(Func<Move, ulong> rank, int count)
    {
        await lane;
        Comparison<Move> compare = (a, b) =>
        {
            var order = rank(a).CompareTo(rank(b));
            return order != 0 ? order : a.TieBreaker.CompareTo(b.TieBreaker);
        };

        var ends = Distribute(batch.Moves[..count], rank, FirstByteShift);
        var first = 0;
        foreach (var end in ends)
        {
            await lane;
            SortGroup(batch.Moves[first..end], rank, compare);
            first = end;
        }
    }
}
