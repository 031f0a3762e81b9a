using F2.Storage.Index;

namespace F2.Storage.Compaction;

/// <summary>A chunk to visit, and the moves that belong in it, if any.</summary>
/// <param name="Slot">The chunk's place in the directory.</param>
/// <param name="First">The index of its first move in the batch.</param>
/// <param name="Next">The index after its last move.</param>
internal readonly record struct ChunkVisit(int Slot, int First = 0, int Next = 0);

/// <summary>A <see cref="ChunkVisit"/> whose chunk has been read.</summary>
internal readonly record struct ChunkWork(int Slot, int First, int Next, List<ColdEntry> Entries);

/// <summary>
/// Takes several workers through chunks in directory order. Each chunk is read once and by one worker. Neighbours are
/// read together, as one window, where updating record by record would cost a random read and a write each.
/// </summary>
/// <param name="index">The index whose chunks are read.</param>
/// <param name="windowChunks">How many chunks of a typical size make a window.</param>
internal sealed class ChunkPass(ColdIndex index, int windowChunks)
{
    public const int Workers = 4;

    private const int TypicalChunkBytes = 384;

    /// <summary>Visits the chunks in which the moves of a batch belong. The batch must be sorted by hash.</summary>
    public Task RunAsync(MoveBatch batch, Func<ChunkWork[], ValueTask> visit, CancellationToken cancellationToken) =>
        RunAsync(GroupByChunk(batch, index.Directory), Workers, visit, cancellationToken);

    public Task RunAsync(
        IEnumerable<ChunkVisit> chunks,
        int workers,
        Func<ChunkWork[], ValueTask> visit,
        CancellationToken cancellationToken
    )
    {
        var options = new ParallelOptions { MaxDegreeOfParallelism = workers, CancellationToken = cancellationToken };
        var windows = SplitIntoWindows(chunks, index.Directory);
        return Parallel.ForEachAsync(windows, options, (window, _) => LoadAndVisitAsync(window, visit));
    }

    private static IEnumerable<ChunkVisit> GroupByChunk(MoveBatch batch, ChunkDirectory directory)
    {
        var next = 0;
        while (next < batch.Count)
        {
            var first = next;
            var slot = directory.SlotOf(batch.Moves[first].Hash);
            while (next < batch.Count && directory.SlotOf(batch.Moves[next].Hash) == slot)
            {
                next++;
            }

            yield return new ChunkVisit(slot, first, next);
        }
    }

    private async ValueTask LoadAndVisitAsync(List<ChunkVisit> window, Func<ChunkWork[], ValueTask> visit)
    {
        var slots = window.ConvertAll(chunk => chunk.Slot);
        var entries = await index.LoadAsync(slots).ConfigureAwait(false);
        var work = new ChunkWork[window.Count];
        for (var i = 0; i < work.Length; i++)
        {
            work[i] = new ChunkWork(window[i].Slot, window[i].First, window[i].Next, entries[i]);
        }

        await visit(work).ConfigureAwait(false);
    }

    /// <summary>
    /// Long chunks and many moves weigh more, so that a window's memory is bounded whatever it holds.
    /// </summary>
    private IEnumerable<List<ChunkVisit>> SplitIntoWindows(IEnumerable<ChunkVisit> chunks, ChunkDirectory directory)
    {
        List<ChunkVisit> window = [];
        var weight = 0;
        foreach (var chunk in chunks)
        {
            window.Add(chunk);
            var sizeWeight = 1 + (directory[chunk.Slot].MaxSize / TypicalChunkBytes);
            var moveCount = chunk.Next - chunk.First;
            weight += Math.Max(sizeWeight, moveCount);
            if (weight >= windowChunks)
            {
                yield return window;
                window = [];
                weight = 0;
            }
        }

        if (window.Count > 0)
        {
            yield return window;
        }
    }
}
