using F2.Storage.Index;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>One chunk, and the moves that belong in it: those from <paramref name="First"/> up to <paramref name="Next"/>.</summary>
internal readonly record struct ChunkWork(int Slot, int First, int Next, List<ColdEntry> Entries);

/// <summary>
/// Takes several workers through chunks in directory order. Each chunk is read once and by one worker,
/// and neighbours are read together, where updating record by record would cost a random read and a write each.
/// </summary>
internal static class ChunkPass
{
    public const int Workers = 4;

    private const int TypicalChunkBytes = 384;

    /// <summary>Visits the chunks in which the moves of a batch belong. The batch is sorted by hash.</summary>
    public static Task RunAsync(
        TierSet tiers,
        MoveBatch batch,
        Func<ChunkWork[], ValueTask> visit,
        CancellationToken cancellationToken
    ) => RunAsync(tiers, Group(batch, tiers.Cold.Index.Directory), Workers, visit, cancellationToken);

    public static Task RunAsync(
        TierSet tiers,
        IEnumerable<(int Slot, int First, int Next)> chunks,
        int workers,
        Func<ChunkWork[], ValueTask> visit,
        CancellationToken cancellationToken
    )
    {
        var index = tiers.Cold.Index;
        var options = new ParallelOptions { MaxDegreeOfParallelism = workers, CancellationToken = cancellationToken };
        return Parallel.ForEachAsync(
            Windows(chunks, index.Directory, tiers.Sizing.BatchChunks),
            options,
            async (window, _) =>
            {
                var entries = await index.LoadAsync(window.ConvertAll(chunk => chunk.Slot)).ConfigureAwait(false);
                await visit([
                        .. window.Select((chunk, i) => new ChunkWork(chunk.Slot, chunk.First, chunk.Next, entries[i])),
                    ])
                    .ConfigureAwait(false);
            }
        );
    }

    private static IEnumerable<(int Slot, int First, int Next)> Group(MoveBatch batch, ChunkDirectory directory)
    {
        for (int first = 0, next = 0; first < batch.Count; first = next)
        {
            var slot = directory.SlotOf(batch.Moves[first].Hash);
            while (next < batch.Count && directory.SlotOf(batch.Moves[next].Hash) == slot)
            {
                next++;
            }

            yield return (slot, first, next);
        }
    }

    /// <summary>Long chunks and many moves weigh more, so that a window's memory is bounded whatever they hold.</summary>
    private static IEnumerable<List<(int Slot, int First, int Next)>> Windows(
        IEnumerable<(int Slot, int First, int Next)> chunks,
        ChunkDirectory directory,
        int maxWeight
    )
    {
        List<(int Slot, int First, int Next)> window = [];
        var weight = 0;
        foreach (var chunk in chunks)
        {
            window.Add(chunk);
            weight += Math.Max(1 + (directory[chunk.Slot].MaxSize / TypicalChunkBytes), chunk.Next - chunk.First);
            if (weight >= maxWeight)
            {
                yield return window;
                (window, weight) = ([], 0);
            }
        }

        if (window.Count > 0)
        {
            yield return window;
        }
    }
}
