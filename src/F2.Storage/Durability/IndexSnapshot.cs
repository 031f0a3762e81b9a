using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Durability;

/// <summary>
/// The two indexes' memory in a file, so that recovery scans no log. It holds hot-log addresses only, never the read cache's,
/// and does not depend on the sizes that the tables had.
/// </summary>
internal static class IndexSnapshot
{
    private const int OffsetBits = 64 - KeyHash.TagBits;

    /// <summary>
    /// Writes and syncs a snapshot, while writes go on but compaction does not. Each chain is saved with a head
    /// that it had at some time during the call. It blocks.
    /// </summary>
    public static void Write(Disk disk, TierSet tiers, long seed, long number)
    {
        using var file = new WordFile(disk, disk.Create(FileFamily.Index.NameOf(number)), SeedOf(seed, number), tiers.Sizing.IoBufferBytes);
        var directory = tiers.Cold.Index.Directory;
        for (var slot = 0; slot < directory.Count; slot++)
        {
            file.Write(directory[slot].Bits);
        }

        var begin = tiers.Hot.Log.Begin;
        List<(uint Tag, long Head)> chains = [];
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            tiers.Hot.ListChains(shard, chains);
            file.Write((ulong)chains.Count);
            foreach (var (tag, head) in chains)
            {
                file.Write(((ulong)tag << OffsetBits) | (ulong)((head - begin) / Record.Alignment));
            }
        }

        file.Finish();
    }

    public static async Task LoadAsync(Disk disk, TierSet tiers, Manifest manifest)
    {
        var opened = await disk.RunAsync(() => disk.Open(FileFamily.Index.NameOf(manifest.Snapshot), 0)).ConfigureAwait(false);
        using var file = new WordFile(disk, opened, SeedOf(manifest.Seed, manifest.Snapshot), tiers.Sizing.IoBufferBytes);
        var (hot, chunks) = (manifest.Tiers.Hot, manifest.Tiers.Chunks);
        var directory = tiers.Cold.Index.Directory;
        for (var slot = 0; slot < directory.Count; slot++)
        {
            var chunk = new Extent(await file.ReadAsync().ConfigureAwait(false));
            directory[slot] = chunk.IsNone || (chunk.Address >= chunks.Begin && chunk.Address < chunks.End)
                ? chunk
                : throw file.Damage("the entry there points outside the chunk log");
        }

        List<(uint Tag, long Head)> chains = [];
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            chains.Clear();
            for (var count = await file.ReadAsync().ConfigureAwait(false); count > 0; count--)
            {
                var word = await file.ReadAsync().ConfigureAwait(false);
                var head = hot.Begin + ((long)(word & ((1UL << OffsetBits) - 1)) * Record.Alignment);
                chains.Add(head < hot.End ? ((uint)(word >> OffsetBits), head) : throw file.Damage("the entry there points outside the hot log"));
            }

            tiers.Hot.RestoreChains(shard, chains);
        }
    }

    public static long SeedOf(long seed, long number) => seed + 5 + (number << 40);
}
