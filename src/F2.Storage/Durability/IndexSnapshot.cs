using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Durability;

/// <summary>
/// The two indexes' memory in a file, so that recovery scans no log. It holds hot-log addresses only, never the read
/// cache's, and does not depend on the sizes that the tables had.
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
        using var file = new WordFile(
            disk,
            disk.Create(FileFamily.Index.NameOf(number)),
            SeedOf(seed, number),
            tiers.Sizing.IoBufferBytes
        );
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
        using var file = await OpenAsync(disk, manifest, tiers.Sizing.IoBufferBytes).ConfigureAwait(false);
        var (hot, chunks) = (manifest.Tiers.Hot, manifest.Tiers.Chunks);
        var directory = tiers.Cold.Index.Directory;
        for (var slot = 0; slot < directory.Count; slot++)
        {
            var chunk = new Extent(await file.ReadAsync().ConfigureAwait(false));
            directory[slot] =
                chunk.IsNone || (chunk.Address >= chunks.Begin && chunk.Address < chunks.End)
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
                if (head < hot.End && head - hot.Begin >= tiers.Sizing.Window.AheadBytes)
                {
                    throw BeyondWindow(disk, tiers.Sizing.Window);
                }

                chains.Add(
                    head < hot.End
                        ? ((uint)(word >> OffsetBits), head)
                        : throw file.Damage("the entry there points outside the hot log")
                );
            }

            tiers.Hot.RestoreChains(shard, chains);
        }
    }

    /// <summary>Reads a snapshot to its end, and keeps nothing of it.</summary>
    public static async Task VerifyAsync(Disk disk, Manifest manifest, int bufferBytes)
    {
        using var file = await OpenAsync(disk, manifest, bufferBytes).ConfigureAwait(false);
        for (var part = 0; part <= HashIndex.ShardCount; part++)
        {
            for (
                var words = part == 0 ? 1UL << manifest.Tiers.ColdDepth : await file.ReadAsync().ConfigureAwait(false);
                words > 0;
                words--
            )
            {
                await file.ReadAsync().ConfigureAwait(false);
            }
        }
    }

    public static long SeedOf(long seed, long number) => seed + 5 + (number << 40);

    private static F2StorageException BeyondWindow(Disk disk, AddressWindow window) =>
        new(
            F2StorageError.UnsupportedFormat,
            $"The hot log in '{disk.Files.DirectoryPath}' is longer than the {window.AheadBytes} bytes that this release "
                + "can index. Open it with the release that wrote it."
        );

    private static Task<WordFile> OpenAsync(Disk disk, Manifest manifest, int bufferBytes) =>
        disk.RunAsync(() =>
            new WordFile(
                disk,
                disk.Open(FileFamily.Index.NameOf(manifest.Snapshot), 0),
                SeedOf(manifest.Seed, manifest.Snapshot),
                bufferBytes
            )
        );
}
