using F2.Storage.Log;
using F2.Storage.Threading;

namespace F2.Storage.Compaction;

/// <summary>
/// Compares the keys of moves with those of other records that have their hashes. It reads in the order of addresses,
/// so that where those records lie close together, one read serves many.
/// </summary>
/// <param name="batch">The moves.</param>
/// <param name="log">The log of the other records.</param>
/// <param name="lane">Where the work runs.</param>
/// <param name="windowMoves">How many records one worker reads together.</param>
internal sealed class KeyComparison(MoveBatch batch, HybridLog log, BackgroundLane lane, int windowMoves)
{
    private const int Workers = 4;

    /// <summary>Reorders the batch, and reports each match. A record that cannot be read matches nothing.</summary>
    /// <param name="addressOf">The address of a move's other record, or 0 if it has none.</param>
    /// <param name="matched">Gets a move's index and the other record's size. It may change that move.</param>
    /// <param name="cancellationToken">Abandons the comparison.</param>
    public async Task RunAsync(
        Func<Move, long> addressOf,
        Action<int, int> matched,
        CancellationToken cancellationToken
    )
    {
        var count = batch.MoveToFront(move => addressOf(move) != 0);
        await new MoveSorter(batch, lane).SortByAddressAsync(log, addressOf, count).ConfigureAwait(false);

        var windows = (count + windowMoves - 1) / windowMoves;
        var options = new ParallelOptions { MaxDegreeOfParallelism = Workers, CancellationToken = cancellationToken };
        await Parallel.ForAsync(0, windows, options, (window, _) => CompareWindowAsync(window)).ConfigureAwait(false);

        async ValueTask CompareWindowAsync(int window)
        {
            var first = window * windowMoves;
            var extents = new Extent[Math.Min(windowMoves, count - first)];
            for (var i = 0; i < extents.Length; i++)
            {
                var headerAndKeyBytes = Record.SizeOf(batch.KeyOf(first + i).Length, valueLength: 0);
                extents[i] = Extent.Of(addressOf(batch.Moves[first + i]), headerAndKeyBytes);
            }

            await BatchReader.ReadAsync(log, extents, RecordCopy.KeyOnly, lane, Compare).ConfigureAwait(false);

            void Compare(int i, Record other)
            {
                if (other.Key.SequenceEqual(batch.KeyOf(first + i)))
                {
                    matched(first + i, other.Size);
                }
            }
        }
    }
}
