using F2.Storage.Index;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Rewrites the chunks at the start of the chunk log, and truncates it, so that an idle chunk does not pin what follows
/// it. The directory says which chunks are live, so garbage is never read.
/// </summary>
internal sealed class ChunkLogCompaction(TierSet tiers)
{
    private readonly ColdIndex _index = tiers.Cold.Index;
    private readonly ChunkPass _chunks = new(tiers.Cold.Index, tiers.Sizing.BatchChunks);

    public long Rounds { get; private set; }

    /// <inheritdoc cref="HotColdCompaction.RunRoundAsync"/>
    public async Task RunRoundAsync(long until, long end, CancellationToken cancellationToken)
    {
        var firstKept = end;
        await _chunks.RunAsync(OldChunks(), ChunkPass.Workers, RewriteAsync, cancellationToken).ConfigureAwait(false);
        _index.Log.Truncate(firstKept);
        Rounds++;

        // Lists the chunks to rewrite. On the way, it lowers firstKept to the oldest chunk that stays where it is.
        IEnumerable<ChunkVisit> OldChunks()
        {
            for (var slot = 0; slot < _index.Directory.Count; slot++)
            {
                var chunk = _index.Directory[slot];
                if (chunk.IsNone)
                {
                    continue;
                }

                if (chunk.Address < until)
                {
                    yield return new ChunkVisit(slot);
                }
                else
                {
                    firstKept = Math.Min(firstKept, chunk.Address);
                }
            }
        }
    }

    private async ValueTask RewriteAsync(ChunkWork[] window)
    {
        foreach (var chunk in window)
        {
            await _index.StoreAsync(chunk.Slot, chunk.Entries, addedKeys: 0).ConfigureAwait(false);
        }
    }
}
