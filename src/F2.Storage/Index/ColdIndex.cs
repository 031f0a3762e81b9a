using System.Buffers;
using System.Runtime.InteropServices;
using F2.Storage.Epochs;
using F2.Storage.Log;
using F2.Storage.Logging;
using F2.Storage.Memory;
using F2.Storage.Threading;
using Microsoft.Extensions.Logging;

namespace F2.Storage.Index;

/// <summary>
/// The two-level index of the cold log: a directory in memory, and chunks of entries in a hybrid log of their own.
/// Every cold key has exactly one entry. Chunks are as long as their entries need, about 256 bytes on average,
/// so none overflows, and a directory that may not grow only makes them longer.
/// </summary>
/// <remarks>
/// Any thread may look up. Only compaction changes the index, and its workers each change different chunks.
/// </remarks>
internal sealed class ColdIndex(
    MemoryMeter memory,
    EpochManager epochs,
    BackgroundLane lane,
    HybridLog log,
    long maxDirectoryBytes,
    int depth,
    long keys,
    ILogger logger
) : IDisposable
{
    // The directory doubles above this average, so chunks average 169 to 338 bytes, and a key costs at most 8/13 of a
    // byte.
    private const int MaxKeysPerChunk = 26;

    // It halves only below an eighth of that, so that a count of keys near a boundary does not resize it back and
    // forth.
    private const int HalvingDivisor = 8;
    private const int MaxEntriesPerRecord = Record.MaxValueBytes / ColdEntry.Bytes;

    // The room that a parsed chunk has for the entries that compaction is about to add.
    private const int SpareEntries = 4;

    private volatile ChunkDirectory _directory = new(memory, depth);
    private volatile ShortcutTable? _shortcuts;
    private long _keys = keys;
    private long _chunkLookups;
    private bool _warned;

    public HybridLog Log => log;

    /// <summary>The short copies of the chunks, if there are any, for the one task that may replace them.</summary>
    public ShortcutTable? Shortcuts => _shortcuts;

    public long ShortcutBytes => _shortcuts?.Shape.Bytes ?? 0;

    /// <summary>How many lookups have had to read a chunk.</summary>
    public long ChunkLookups => Volatile.Read(ref _chunkLookups);

    /// <summary>The directory, for the one task that may replace it, and for its size.</summary>
    public ChunkDirectory Directory => _directory;

    public long Keys => Volatile.Read(ref _keys);

    /// <summary>An upper bound on the chunk log's length if it had no garbage.</summary>
    public long LiveBytes => (Keys * ColdEntry.Bytes) + (MaxChunks * (Record.HeaderBytes + Record.Alignment));

    private long MaxChunks => Math.Min(Keys, _directory.Count);

    private long KeysThatFit => (long)MaxKeysPerChunk << _directory.Depth;

    /// <summary>
    /// The entries of a chunk that may be about keys with the first <paramref name="bits"/> of a hash.
    /// </summary>
    public static List<ColdEntry> Parse(ReadOnlySpan<byte> chunk, KeyHash hash, int bits)
    {
        var isForOneKey = bits == ColdEntry.HashBits;
        var isForWholeChunk = bits <= ChunkDirectory.MaxDepth;
        List<ColdEntry> entries = new(isForOneKey ? 1 : (chunk.Length / ColdEntry.Bytes) + SpareEntries);
        while (chunk.Length >= ColdEntry.Bytes)
        {
            var entry = ColdEntry.Read(chunk);
            if (entry.Covers(hash, bits))
            {
                entries.Add(entry.IsLost && isForWholeChunk ? entry.NarrowTo(hash, bits) : entry);
            }

            chunk = chunk[ColdEntry.Bytes..];
        }

        return entries;
    }

    /// <summary>Whether it takes a read to tell that a key is absent. The caller holds an epoch.</summary>
    public bool MayContain(KeyHash hash) => !ShortcutFor(hash).IsAbsent;

    /// <summary>
    /// The record that the shortcuts give for a hash, or none. The caller must check that it has the key.
    /// </summary>
    public Extent Guess(KeyHash hash)
    {
        using var guard = epochs.Enter();
        return ShortcutFor(hash).Record;
    }

    /// <summary>
    /// The entries that may be about keys with the first <paramref name="bits"/> of a hash, or about its whole chunk if
    /// that is narrower.
    /// </summary>
    public async ValueTask<(List<ColdEntry> Entries, int Depth)> FindAsync(KeyHash hash, int bits = ColdEntry.HashBits)
    {
        if (bits == ColdEntry.HashBits)
        {
            Interlocked.Increment(ref _chunkLookups);
        }

        while (true)
        {
            Extent extent;
            int depth;
            using (epochs.Enter())
            {
                extent = ChunkOf(hash, out depth);
            }

            if (extent.IsNone)
            {
                return ([], depth);
            }

            using var chunk = await log.ReadAsync(extent, RecordCopy.Whole).ConfigureAwait(false);
            if (chunk is not null)
            {
                return (Parse(chunk.Value, hash, Math.Max(bits, depth)), depth);
            }

            // The chunk's place was truncated. It was rewritten before that, so the directory now has its new place.
        }
    }

    /// <summary>
    /// Reads chunks in order to change them. A damaged one comes back as a mark that its whole range is lost.
    /// </summary>
    public async Task<List<ColdEntry>[]> LoadAsync(IReadOnlyList<int> slots)
    {
        var directory = _directory;
        var extents = slots.Select(slot => directory[slot]).ToArray();
        var chunks = new List<ColdEntry>[slots.Count];
        var unread = await BatchReader
            .ReadAsync(log, extents, RecordCopy.Whole, lane, (i, chunk) => Take(i, chunk.Value))
            .ConfigureAwait(false);
        foreach (var i in unread)
        {
            try
            {
                using var chunk = await log.ReadAsync(extents[i], RecordCopy.Whole).ConfigureAwait(false);
                if (chunk is null)
                {
                    throw log.File.Damage(extents[i].Address);
                }

                Take(i, chunk.Value);
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                logger.PassedDamage(exception);
                chunks[i] = [ColdEntry.Lost(directory.FirstHashOf(slots[i]), directory.Depth, extents[i].Address)];
            }
        }

        return Array.ConvertAll(chunks, chunk => chunk ?? []);

        void Take(int i, ReadOnlySpan<byte> chunk) =>
            chunks[i] = Parse(chunk, directory.FirstHashOf(slots[i]), directory.Depth);
    }

    /// <summary>Writes a chunk at the log's tail, and makes lookups find it there.</summary>
    public async ValueTask StoreAsync(int slot, List<ColdEntry> entries, int addedKeys)
    {
        var directory = _directory;
        var chunk = await AppendAsync(entries).ConfigureAwait(false);
        directory[slot] = chunk;
        _shortcuts?.Set(slot, chunk, CollectionsMarshal.AsSpan(entries));
        Interlocked.Add(ref _keys, addedKeys);
    }

    /// <summary>Gives the directory the size for this many keys, within its memory.</summary>
    public async Task ResizeAsync(long keys, int batchChunks)
    {
        while (keys > KeysThatFit && CanDouble(keys))
        {
            await DropShortcutsAsync().ConfigureAwait(false);
            Double();
        }

        while (ShouldHalve(keys))
        {
            await DropShortcutsAsync().ConfigureAwait(false);
            await HalveAsync(batchChunks).ConfigureAwait(false);
        }
    }

    /// <summary>Starts an empty table of shortcuts, where there is none. Its shape has the directory's depth.</summary>
    public ShortcutTable AddShortcuts(ShortcutShape shape) => _shortcuts = new ShortcutTable(memory, shape);

    /// <summary>Frees the shortcuts, if there are any.</summary>
    public async Task DropShortcutsAsync()
    {
        if (_shortcuts is { } old)
        {
            _shortcuts = null;
            await epochs.DrainAsync().ConfigureAwait(false);
            old.Free();
        }
    }

    public void Dispose()
    {
        _directory.Free();
        _shortcuts?.Free();
    }

    private Shortcut ShortcutFor(KeyHash hash)
    {
        var chunk = ChunkOf(hash, out _);
        if (chunk.IsNone)
        {
            return Shortcut.Absent;
        }

        return _shortcuts?.Find(hash, chunk) ?? Shortcut.Unknown;
    }

    private Extent ChunkOf(KeyHash hash, out int depth)
    {
        var directory = _directory;
        depth = directory.Depth;
        return directory[directory.SlotOf(hash)];
    }

    private bool ShouldHalve(long keys)
    {
        if (_directory.Depth == 0)
        {
            return false;
        }

        return _directory.Bytes > maxDirectoryBytes || keys < KeysThatFit / HalvingDivisor;
    }

    private bool CanDouble(long keys)
    {
        var fits = _directory.Depth < ChunkDirectory.MaxDepth && 2 * _directory.Bytes <= maxDirectoryBytes;
        if (!fits && !_warned)
        {
            _warned = true;
            logger.ColdIndexIsCramped(keys);
        }

        return fits;
    }

    /// <summary>
    /// Touches no chunk: two slots share each, and take their own entries from it when they are next written.
    /// </summary>
    private void Double()
    {
        var old = _directory;
        var doubled = new ChunkDirectory(memory, old.Depth + 1);
        for (var slot = 0; slot < doubled.Count; slot++)
        {
            doubled[slot] = old[slot / 2];
        }

        Publish(doubled);
    }

    private async Task HalveAsync(int batchChunks)
    {
        var halved = new ChunkDirectory(memory, _directory.Depth - 1);
        try
        {
            foreach (var slots in Enumerable.Range(0, _directory.Count).Chunk(2 * batchChunks))
            {
                var chunks = await LoadAsync(slots).ConfigureAwait(false);
                for (var i = 0; i < slots.Length; i += 2)
                {
                    halved[slots[i] / 2] = await AppendAsync([.. chunks[i], .. chunks[i + 1]]).ConfigureAwait(false);
                }
            }
        }
        catch
        {
            halved.Free();
            throw;
        }

        Publish(halved);
    }

    private void Publish(ChunkDirectory directory)
    {
        var old = _directory;
        _directory = directory;
        old.Retire(epochs);
    }

    private async ValueTask<Extent> AppendAsync(List<ColdEntry> entries)
    {
        if (entries.Count == 0)
        {
            return default;
        }

        if (entries.Count > MaxEntriesPerRecord)
        {
            throw new F2StorageException(
                F2StorageError.IoFailure,
                $"The memory budget is too small to index {Keys} cold keys. Raise MemoryBudgetBytes."
            );
        }

        var length = entries.Count * ColdEntry.Bytes;
        var bytes = ArrayPool<byte>.Shared.Rent(length);
        ColdEntry.WriteAll(CollectionsMarshal.AsSpan(entries), bytes);
        while (true)
        {
            var chunk = new RecordContent(RecordKind.Value, key: [], bytes.AsSpan(0, length), version: 0);
            var extent = log.TryAppendUnlinked(chunk);
            if (!extent.IsNone)
            {
                ArrayPool<byte>.Shared.Return(bytes);
                return extent;
            }

            await log.WaitForRoomAsync().ConfigureAwait(false);
        }
    }
}
