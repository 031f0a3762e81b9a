using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Compares the keys of moves with those of other records that have their hashes. It reads in the order of addresses,
/// so that where those records lie close together, one read serves many.
/// </summary>
internal static class KeyComparison
{
    private const int Workers = 4;

    /// <summary>Reorders the batch, and reports each match. A record that cannot be read matches nothing.</summary>
    /// <param name="tiers">The store's tiers.</param>
    /// <param name="batch">The moves.</param>
    /// <param name="log">The log of the other records.</param>
    /// <param name="addressOf">The address of a move's other record, or 0 if it has none.</param>
    /// <param name="matched">Gets a move's index and the other record's size. It may change that move.</param>
    /// <param name="cancellationToken">Abandons the comparison.</param>
    public static async Task RunAsync(
        TierSet tiers,
        MoveBatch batch,
        HybridLog log,
        Func<Move, long> addressOf,
        Action<int, int> matched,
        CancellationToken cancellationToken
    )
    {
        var count = batch.MoveToFront(move => addressOf(move) != 0);
        await batch.SortByAddressAsync(log, addressOf, count).ConfigureAwait(false);
        var perWindow = tiers.Sizing.BatchChunks;
        var options = new ParallelOptions { MaxDegreeOfParallelism = Workers, CancellationToken = cancellationToken };
        await Parallel
            .ForAsync(0, (count + perWindow - 1) / perWindow, options, async (window, _) =>
            {
                var first = window * perWindow;
                var extents = new Extent[Math.Min(perWindow, count - first)];
                for (var i = 0; i < extents.Length; i++)
                {
                    extents[i] = Extent.Of(
                        addressOf(batch.Moves[first + i]),
                        Record.SizeOf(batch.KeyOf(first + i).Length, 0)
                    );
                }

                await BatchReader
                    .ReadAsync(log, extents, RecordCopy.KeyOnly, tiers.Lane, (i, other) =>
                    {
                        if (other.Key.SequenceEqual(batch.KeyOf(first + i)))
                        {
                            matched(first + i, other.Size);
                        }
                    })
                    .ConfigureAwait(false);
            })
            .ConfigureAwait(false);
    }
}
