using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Lets compaction pass a damaged stretch of the hot log without hiding it. The keys that it held are unknown,
/// but the chains that lead into it are not, and each of those is marked as lost in the cold index.
/// </summary>
internal sealed class HotLogDamage(HotStore hot, ColdIndex coldIndex, KeyHasher hasher, int bufferBytes)
{
    public async Task MarkLostChainsAsync(LogRange damage, CancellationToken cancellationToken)
    {
        var marks = await FindLinksIntoAsync(damage, cancellationToken).ConfigureAwait(false);
        foreach (var mark in marks)
        {
            var slot = coldIndex.Directory.SlotOf(mark.Hash);
            var chunks = await coldIndex.LoadAsync([slot]).ConfigureAwait(false);
            var entries = chunks[0];

            // A round that failed may have left the same mark.
            var wasMarked = entries.Remove(mark);
            await coldIndex.StoreAsync(slot, [mark, .. entries], addedKeys: wasMarked ? 0 : 1).ConfigureAwait(false);
        }
    }

    /// <summary>Makes a mark of loss for each index entry and each later record that points into the damage.</summary>
    private async Task<HashSet<ColdEntry>> FindLinksIntoAsync(LogRange damage, CancellationToken cancellationToken)
    {
        // The index is searched first. A write that replaces a chain's head meanwhile links to the old head, and the
        // scan then finds that link.
        HashSet<ColdEntry> lost = [];
        List<(uint Tag, long Head)> chains = [];
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            hot.ListChains(shard, chains);
            foreach (var (tag, head) in chains)
            {
                Consider(KeyHash.FromTag(shard, tag), head);
            }
        }

        var end = await hot.Log.SealAsync().ConfigureAwait(false);
        var steps = LogScanner.ScanAsync(hot.Log.File, new LogRange(damage.End, end), bufferBytes, cancellationToken);
        await foreach (var step in steps.ConfigureAwait(false))
        {
            foreach (var (_, record) in step.Records)
            {
                Consider(hasher.Of(record.Key), record.Previous);
            }
        }

        return lost;

        void Consider(KeyHash hash, long link)
        {
            if (link >= damage.Begin && link < damage.End)
            {
                lost.Add(ColdEntry.Lost(KeyHash.FromChain(hash.Chain), KeyHash.ChainBits, link));
            }
        }
    }
}
