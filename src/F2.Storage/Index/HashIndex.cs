using F2.Storage.Epochs;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Threading;

namespace F2.Storage.Index;

/// <summary>
/// The latch-free index of the hot log and the read cache: one entry for each hash chain. Callers hold an epoch.
/// </summary>
/// <remarks>
/// It resizes one shard at a time, by freezing the shard's table and copying the entries that still matter.
/// A writer who meets a frozen table does that work itself instead of waiting, and the first copy to be published wins.
/// </remarks>
internal sealed class HashIndex : IDisposable
{
    public const int ShardCount = 1 << KeyHash.ShardBits;

    /// <summary>The most memory that an entry takes in a table of some size.</summary>
    public const int BytesPerEntry = 18;

    // A sweep waits for retired tables to be freed after each 1/32 of the index, which bounds its extra memory.
    private const int SweepSteps = 32;
    private const int MinSweepStepBytes = 128 << 10;

    private readonly MemoryMeter _memory;
    private readonly EpochManager _epochs;
    private readonly HybridLog _hotLog;
    private readonly AddressWindow _window;
    private readonly nint[] _shards = new nint[ShardCount];
    private long _bytes;
    private long _resizes;

    public HashIndex(MemoryMeter memory, EpochManager epochs, HybridLog hotLog, AddressWindow window)
    {
        _window = window;
        SweptTo = hotLog.Begin;
        _memory = memory;
        _epochs = epochs;
        _hotLog = hotLog;
        foreach (ref var shard in _shards.AsSpan())
        {
            var table = BucketTable.Create(memory, entries: 0);
            shard = table.Pointer;
            _bytes += table.Bytes;
        }
    }

    public long Bytes => Volatile.Read(ref _bytes);

    public long Resizes => Volatile.Read(ref _resizes);

    /// <summary>No entry points below this address of the hot log.</summary>
    public long SweptTo { get; private set; }

    public IndexEntry Find(KeyHash hash) => TableOf(hash.Shard).Find(hash.Tag);

    public void Prefetch(KeyHash hash) => TableOf(hash.Shard).Prefetch(hash.Tag);

    public bool TryReplace(KeyHash hash, IndexEntry expected, IndexEntry desired)
    {
        while (true)
        {
            var table = TableOf(hash.Shard);
            var outcome = table.Replace(hash.Tag, expected, desired);
            if (outcome != ReplaceOutcome.NeedsRebuild)
            {
                return outcome == ReplaceOutcome.Replaced;
            }

            Rebuild(hash.Shard, table, extraEntries: 1);
        }
    }

    /// <summary>
    /// Visits a shard's entries. A chain that exists throughout is visited once, with a head that it had meanwhile.
    /// </summary>
    public void ForEach(int shard, Action<uint, IndexEntry> visit)
    {
        var table = TableOf(shard);
        for (var position = 0; position < table.Positions; position++)
        {
            if (table.TryGet(position, out var tag, out var entry))
            {
                visit(tag, entry);
            }
        }
    }

    /// <summary>The share of the first shard's entries that lead to the read cache. The caller needs no epoch.</summary>
    public double SampleCachedShare()
    {
        var entries = 0;
        var cached = 0;
        using var guard = _epochs.Enter();
        var hotBegin = _hotLog.Begin;
        ForEach(shard: 0, (_, entry) =>
        {
            entries += IsLive(entry, hotBegin) ? 1 : 0;
            cached += entry.IsCached ? 1 : 0;
        });
        return (double)cached / Math.Max(entries, 1);
    }

    /// <summary>
    /// Makes room for entries that are about to be added in order, which would overflow a growing table again and
    /// again.
    /// </summary>
    public void Reserve(int shard, int entries) => Rebuild(shard, TableOf(shard), entries);

    /// <summary>
    /// Drops the chains that a truncation has emptied, and shrinks the index to fit. The caller holds no epoch.
    /// </summary>
    public async Task DropTruncatedAsync(BackgroundLane lane)
    {
        // A thread that read an earlier begin could otherwise put a truncated chain back behind the sweep.
        var begin = _hotLog.Begin;
        await _epochs.DrainAsync().ConfigureAwait(false);
        var stepBytes = Math.Max(Bytes / SweepSteps, MinSweepStepBytes);
        var retiredBytes = 0L;
        for (var shard = 0; shard < ShardCount; shard++)
        {
            await lane;
            using (_epochs.Enter())
            {
                retiredBytes += TableOf(shard).Bytes;
                Rebuild(shard, TableOf(shard), extraEntries: 0);
            }

            if (retiredBytes >= stepBytes)
            {
                retiredBytes = 0;
                await _epochs.WaitForReclaimAsync().ConfigureAwait(false);
            }
        }

        SweptTo = begin;
    }

    public void Dispose()
    {
        foreach (var shard in _shards)
        {
            Free(new BucketTable(shard));
        }
    }

    /// <summary>Whether an entry leads to a record that has not been truncated.</summary>
    private bool IsLive(IndexEntry entry, long hotBegin)
    {
        if (entry.IsCached)
        {
            return true;
        }

        return entry.IsHot && _window.AddressOf(entry, hotBegin) >= hotBegin;
    }

    private int CountLive(BucketTable table, long hotBegin)
    {
        var count = 0;
        for (var position = 0; position < table.Positions; position++)
        {
            count += table.TryGet(position, out _, out var entry) && IsLive(entry, hotBegin) ? 1 : 0;
        }

        return count;
    }

    /// <summary>Copies the live entries. Fails unless the new table has an overflow bucket left afterwards.</summary>
    private bool TryCopy(BucketTable from, BucketTable to, long hotBegin)
    {
        for (var position = 0; position < from.Positions; position++)
        {
            if (!from.TryGet(position, out var tag, out var entry) || !IsLive(entry, hotBegin))
            {
                continue;
            }

            if (!to.TryAddPrivately(tag, entry))
            {
                return false;
            }
        }

        return to.HasSpareOverflow;
    }

    private BucketTable TableOf(int shard) => new(Volatile.Read(ref _shards[shard]));

    private void Rebuild(int shard, BucketTable old, int extraEntries)
    {
        old.Freeze();
        var hotBegin = _hotLog.Begin;
        var entries = extraEntries + CountLive(old, hotBegin);
        var table = BucketTable.Create(_memory, entries);
        while (!TryCopy(old, table, hotBegin))
        {
            Free(table);

            // The tags are unevenly spread. Try a table that is a quarter larger, and a little more if it is tiny.
            entries += (entries / 4) + 8;
            table = BucketTable.Create(_memory, entries);
        }

        var growth = table.Bytes - old.Bytes;
        if (Interlocked.CompareExchange(ref _shards[shard], table.Pointer, old.Pointer) != old.Pointer)
        {
            Free(table);
            return;
        }

        Interlocked.Add(ref _bytes, growth);
        if (growth != 0)
        {
            Interlocked.Increment(ref _resizes);
        }

        _epochs.Retire(old.Pointer, old.Bytes);
    }

    private unsafe void Free(BucketTable table) => _memory.Free((void*)table.Pointer, table.Bytes);
}
