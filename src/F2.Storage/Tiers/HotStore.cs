using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// A hash chain as it was at one moment, from which <see cref="ConditionalInsert"/> can tell what came later.
/// </summary>
/// <param name="Head">The chain's newest record in the hot log, or 0.</param>
/// <param name="Begin">The log's begin, read before the head. What lay below it was in the cold log by then.</param>
/// <param name="Flushed">
/// The log's flushed address, read before the head. Every record linked later lies at or above it.
/// The tail would not do: a record is allocated before it is linked.
/// </param>
internal readonly record struct ChainMark(long Head, long Begin, long Flushed);

internal enum Place
{
    /// <summary>The hot log has no record of the key.</summary>
    NotHot,
    ReadCache,
    HotMemory,

    /// <summary>Memory has no record of the key, and its chain goes on in the hot log's files.</summary>
    HotDisk,
}

/// <summary>
/// What memory knows of a key. <paramref name="Record"/> is valid within the epoch in which it was found.
/// </summary>
internal readonly record struct Probe(Place Place, ChainMark Mark, long Address, Record Record)
{
    public bool InMemory => Place is Place.ReadCache or Place.HotMemory;
}

/// <summary>
/// The hot log with its hash chains. A chain starts with at most one read-cache record, and then runs through the hot
/// log by falling address. The first record of a key on its chain is that key's newest.
/// </summary>
internal sealed class HotStore(
    EpochManager epochs,
    HybridLog log,
    HybridLog cacheLog,
    HashIndex index,
    AddressWindow window
)
{
    public HybridLog Log => log;

    public HybridLog CacheLog => cacheLog;

    public HashIndex Index => index;

    /// <summary>
    /// Whether the tail is within the index's address window. Writers wait long before it would leave it.
    /// </summary>
    public bool CanIndexTail => log.Length < window.AheadBytes;

    /// <summary>Follows a key's chain as far as it is in memory. The caller holds an epoch.</summary>
    public Probe Find(ReadOnlySpan<byte> key, KeyHash hash)
    {
        // A mark needs both addresses to be read before the index.
        var begin = log.Begin;
        var flushed = log.Flushed;
        var entry = index.Find(hash);
        var mark = new ChainMark(HeadOf(entry), begin, flushed);
        if (entry.IsCached)
        {
            var cached = CacheAddressOf(entry);
            if (cacheLog[cached].Key.SequenceEqual(key))
            {
                return new Probe(Place.ReadCache, mark, cached, cacheLog[cached]);
            }
        }

        var place = Walk(key, mark.Head, begin, out var address);
        return new Probe(place, mark, address, place == Place.HotMemory ? log[address] : default);
    }

    /// <summary>
    /// Looks for a key among a chain's records from one address down to <paramref name="floor"/>, while they are in
    /// memory.
    /// </summary>
    public Place Walk(ReadOnlySpan<byte> key, long from, long floor, out long address)
    {
        var head = log.Head;
        for (address = from; address >= floor; address = log[address].Previous)
        {
            if (address < head)
            {
                return Place.HotDisk;
            }

            if (log[address].Key.SequenceEqual(key))
            {
                return Place.HotMemory;
            }
        }

        return Place.NotHot;
    }

    /// <summary>The hot-log address at which an entry's chain goes on, or 0. The caller holds an epoch.</summary>
    public long HeadOf(IndexEntry entry)
    {
        if (entry.IsHot)
        {
            return window.AddressOf(entry, log.Begin);
        }

        return entry.IsCached ? cacheLog[CacheAddressOf(entry)].Previous : 0;
    }

    public ChainMark MarkOf(KeyHash hash)
    {
        using var guard = epochs.Enter();
        var begin = log.Begin;
        var flushed = log.Flushed;
        return new ChainMark(HeadOf(index.Find(hash)), begin, flushed);
    }

    /// <summary>Lists the chains of one shard that reach into the hot log, with their heads there.</summary>
    public void ListChains(int shard, List<(uint Tag, long Head)> chains)
    {
        chains.Clear();
        using var guard = epochs.Enter();
        var begin = log.Begin;
        index.ForEach(shard, (tag, entry) =>
        {
            var head = HeadOf(entry);
            if (head >= begin)
            {
                chains.Add((tag, head));
            }
        });
    }

    /// <summary>Puts back the chains of one shard, before the store is in use.</summary>
    public void RestoreChains(int shard, List<(uint Tag, long Head)> chains)
    {
        using var guard = epochs.Enter();
        index.Reserve(shard, chains.Count);
        foreach (var (tag, head) in chains)
        {
            index.TryReplace(KeyHash.FromTag(shard, tag), IndexEntry.Empty, IndexEntry.Hot(head));
        }
    }

    private long CacheAddressOf(IndexEntry entry) => window.AddressOf(entry, cacheLog.Head);
}
