using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Lets compaction pass a damaged stretch of the hot log without hiding it. The keys that it held are unknown,
/// but the chains that lead into it are not, and each of those is marked as lost in the cold index.
/// </summary>
internal static class HotLogDamage
{
    public static async Task MarkLostChainsAsync(TierSet tiers, LogRange damage, CancellationToken cancellationToken)
    {
        var index = tiers.Cold.Index;
        foreach (var lost in await FindLinksIntoAsync(tiers, damage, cancellationToken).ConfigureAwait(false))
        {
            var slot = index.Directory.SlotOf(lost.Hash);
            var entries = (await index.LoadAsync([slot]).ConfigureAwait(false))[0];
            var added = entries.Remove(lost) ? 0 : 1;
            await index.StoreAsync(slot, [lost, .. entries], added).ConfigureAwait(false);
        }
    }

    private static async Task<HashSet<ColdEntry>> FindLinksIntoAsync(
        TierSet tiers,
        LogRange damage,
        CancellationToken cancellationToken
    )
    {
        // The index comes first. A write that replaces a head meanwhile links to it, and the scan then finds that link.
        HashSet<ColdEntry> lost = [];
        List<(uint Tag, long Head)> chains = [];
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            tiers.Hot.ListChains(shard, chains);
            foreach (var (tag, head) in chains)
            {
                Consider(KeyHash.FromTag(shard, tag), head);
            }
        }

        var log = tiers.Hot.Log;
        var rest = new LogRange(damage.End, await log.SealAsync().ConfigureAwait(false));
        var scanner = new LogScanner(log.File, rest, tiers.Sizing.IoBufferBytes);
        await using var disposal = scanner.ConfigureAwait(false);
        while (await scanner.MoveNextAsync().ConfigureAwait(false))
        {
            cancellationToken.ThrowIfCancellationRequested();
            foreach (var (_, record) in scanner.Records)
            {
                Consider(tiers.Hasher.Of(record.Key), record.Previous);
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
