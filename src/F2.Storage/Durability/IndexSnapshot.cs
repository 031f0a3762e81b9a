using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Durability;

/// <summary>
/// The two indexes' memory in a file, so that recovery scans no log. It holds hot-log addresses only, never the read
/// cache's, and does not depend on the sizes that the tables had.
/// </summary>
/// <remarks>
/// It is a <see cref="WordFile"/>. First comes one word for each slot of the cold directory. Then, for each shard of
/// the hot index, come the number of its chains and one word for each chain: the tag, above the head's distance from
/// the hot log's begin.
/// </remarks>
internal static class IndexSnapshot
{
    private const int OffsetBits = 64 - KeyHash.TagBits;
    private const ulong OffsetMask = (1UL << OffsetBits) - 1;

    // These set a snapshot's checksums apart from the store's others, and from those of other snapshots.
    private const int SeedOffset = 5;
    private const int SeedNumberShift = 40;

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
                var offset = (ulong)((head - begin) / Record.Alignment);
                file.Write(((ulong)tag << OffsetBits) | offset);
            }
        }

        file.Finish();
    }

    public static async Task LoadAsync(Disk disk, TierSet tiers, Manifest manifest)
    {
        using var file = await OpenAsync(disk, manifest, tiers.Sizing.IoBufferBytes).ConfigureAwait(false);
        await LoadColdDirectoryAsync(file, tiers.Cold.Index.Directory, manifest.Tiers.Chunks).ConfigureAwait(false);
        await LoadHotIndexAsync(file, disk, tiers, manifest.Tiers.Hot).ConfigureAwait(false);
    }

    /// <summary>Reads a snapshot to its end, and keeps nothing of it.</summary>
    public static async Task VerifyAsync(Disk disk, Manifest manifest, int bufferBytes)
    {
        using var file = await OpenAsync(disk, manifest, bufferBytes).ConfigureAwait(false);
        var directorySlots = 1UL << manifest.Tiers.ColdDepth;
        await SkipAsync(file, directorySlots).ConfigureAwait(false);
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            var chains = await file.ReadAsync().ConfigureAwait(false);
            await SkipAsync(file, chains).ConfigureAwait(false);
        }
    }

    public static long SeedOf(long seed, long number) => seed + SeedOffset + (number << SeedNumberShift);

    private static async Task LoadColdDirectoryAsync(WordFile file, ChunkDirectory directory, LogRange chunks)
    {
        for (var slot = 0; slot < directory.Count; slot++)
        {
            var chunk = new Extent(await file.ReadAsync().ConfigureAwait(false));
            var isValid = chunk.IsNone || (chunk.Address >= chunks.Begin && chunk.Address < chunks.End);
            if (!isValid)
            {
                throw file.Damage("the entry there points outside the chunk log");
            }

            directory[slot] = chunk;
        }
    }

    private static async Task LoadHotIndexAsync(WordFile file, Disk disk, TierSet tiers, LogRange hot)
    {
        List<(uint Tag, long Head)> chains = [];
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            chains.Clear();
            var count = await file.ReadAsync().ConfigureAwait(false);
            for (var i = 0UL; i < count; i++)
            {
                var word = await file.ReadAsync().ConfigureAwait(false);
                var tag = (uint)(word >> OffsetBits);
                var head = hot.Begin + ((long)(word & OffsetMask) * Record.Alignment);
                if (head >= hot.End)
                {
                    throw file.Damage("the entry there points outside the hot log");
                }

                if (head - hot.Begin >= tiers.Sizing.Window.AheadBytes)
                {
                    throw BeyondWindow(disk, tiers.Sizing.Window);
                }

                chains.Add((tag, head));
            }

            tiers.Hot.RestoreChains(shard, chains);
        }
    }

    private static async Task SkipAsync(WordFile file, ulong words)
    {
        for (var i = 0UL; i < words; i++)
        {
            await file.ReadAsync().ConfigureAwait(false);
        }
    }

    private static F2StorageException BeyondWindow(Disk disk, AddressWindow window) =>
        new(
            F2StorageError.UnsupportedFormat,
            $"The hot log in '{disk.Files.DirectoryPath}' is longer than the {window.AheadBytes} bytes "
                + "that this release can index. Open it with the release that wrote it."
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
