using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Rewrites the chunks at the start of the chunk log, and truncates it, so that an idle chunk does not pin what follows it.
/// The directory says which chunks are live, so garbage is never read.
/// </summary>
internal sealed class ChunkLogCompaction(TierSet tiers)
{
    public long Rounds { get; private set; }

    /// <inheritdoc cref="HotColdCompaction.RunRoundAsync"/>
    public async Task RunRoundAsync(long until, long end, CancellationToken cancellationToken)
    {
        var index = tiers.Cold.Index;
        var firstKept = end;
        await ChunkPass
            .RunAsync(tiers, OldChunks(), ChunkPass.Workers, RewriteAsync, cancellationToken)
            .ConfigureAwait(false);
        index.Log.Truncate(firstKept);
        Rounds++;

        IEnumerable<(int Slot, int First, int Next)> OldChunks()
        {
            for (var slot = 0; slot < index.Directory.Count; slot++)
            {
                if (index.Directory[slot] is not { IsNone: false, Address: var address })
                {
                    continue;
                }

                if (address < until)
                {
                    yield return (slot, 0, 0);
                }
                else
                {
                    firstKept = Math.Min(firstKept, address);
                }
            }
        }

        async ValueTask RewriteAsync(ChunkWork[] window)
        {
            foreach (var chunk in window)
            {
                await index.StoreAsync(chunk.Slot, chunk.Entries, addedKeys: 0).ConfigureAwait(false);
            }
        }
    }
}
