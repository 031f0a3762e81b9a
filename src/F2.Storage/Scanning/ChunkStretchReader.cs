using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Scanning;

/// <summary>The cold entries that may be about the chains from <paramref name="Begin"/> up to <paramref name="End"/>.</summary>
/// <param name="Begin">The first chain.</param>
/// <param name="End">The chain after the last.</param>
/// <param name="Entries">The entries, newest first. After the directory has shrunk, some may be about earlier chains.</param>
/// <param name="Damage">Why some of these chains' keys cannot be listed, if so.</param>
internal sealed record ScannedChunk(ulong Begin, ulong End, List<ColdEntry> Entries, F2StorageException? Damage);

/// <summary>Reads neighbouring chunks together, while compaction may rewrite them and resize the directory.</summary>
internal sealed class ChunkStretchReader(TierSet tiers)
{
    // Bounds the reads that are in the disk's queue at once.
    private const int MaxChunks = 256;

    private readonly ColdIndex _index = tiers.Cold.Index;

    /// <summary>
    /// Reads the chunks of some chains that follow one another, all in one shard. The list is empty if the first chunk
    /// has just moved.
    /// </summary>
    public async Task<List<ScannedChunk>> ReadAsync(ulong firstChain)
    {
        var (extents, prefixBits) = FindExtents(firstChain);
        var chainBits = KeyHash.ChainBits - prefixBits;
        var firstPrefix = firstChain >> chainBits;
        var entries = new List<ColdEntry>?[extents.Length];
        await BatchReader
            .ReadAsync(_index.Log, extents, RecordCopy.Whole, lane: null, (i, chunk) => entries[i] = Parse(i, chunk))
            .ConfigureAwait(false);

        List<ScannedChunk> chunks = [];
        for (var i = 0; i < extents.Length; i++)
        {
            var begin = Math.Max(firstChain, (firstPrefix + (ulong)i) << chainBits);
            var end = (firstPrefix + (ulong)i + 1) << chainBits;
            try
            {
                var found = entries[i] ?? await ReadSinglyAsync(i).ConfigureAwait(false);
                if (found is null)
                {
                    break;
                }

                chunks.Add(new ScannedChunk(begin, end, found, FirstLossIn(found)));
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                chunks.Add(new ScannedChunk(begin, end, Entries: [], exception));
            }
        }

        return chunks;

        List<ColdEntry> Parse(int i, Record chunk) =>
            ColdIndex.Parse(chunk.Value, KeyHash.FromPrefix(firstPrefix + (ulong)i, prefixBits), prefixBits);

        // Null means that the chunk's place has been truncated, so the directory now has another.
        async ValueTask<List<ColdEntry>?> ReadSinglyAsync(int i)
        {
            if (extents[i].IsNone)
            {
                return [];
            }

            using var chunk = await _index.Log.ReadAsync(extents[i], RecordCopy.Whole).ConfigureAwait(false);
            return chunk is null ? null : Parse(i, chunk.Record);
        }
    }

    private F2StorageException? FirstLossIn(List<ColdEntry> entries)
    {
        var index = entries.FindIndex(static entry => entry.IsLost);
        return index < 0 ? null : tiers.Cold.Loss(entries[index]);
    }

    /// <summary>
    /// Finds about a buffer's worth of chunks, one for each prefix of the hash. If a chunk spans several shards, the
    /// prefix is that of the shard.
    /// </summary>
    private (Extent[] Extents, int PrefixBits) FindExtents(ulong firstChain)
    {
        using var guard = tiers.Epochs.Enter();
        var directory = _index.Directory;
        var prefixBits = Math.Max(directory.Depth, KeyHash.ShardBits);
        var first = KeyHash.FromChain(firstChain);
        var shardEnd = (ulong)(first.Shard + 1) << (prefixBits - KeyHash.ShardBits);

        List<Extent> extents = [];
        var bytes = 0L;
        var prefix = first.Prefix(prefixBits);
        while (prefix < shardEnd && extents.Count < MaxChunks && bytes < tiers.Sizing.IoBufferBytes)
        {
            var extent = directory[directory.SlotOf(KeyHash.FromPrefix(prefix, prefixBits))];
            extents.Add(extent);
            bytes += extent.MaxSize;
            prefix++;
        }

        return ([.. extents], prefixBits);
    }
}
