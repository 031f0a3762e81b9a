using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

internal enum InsertOutcome
{
    Inserted,

    /// <summary>The key has, or may have, a newer record.</summary>
    Superseded,

    /// <summary>The target log must flush or evict first.</summary>
    NoRoom,
}

/// <summary>
/// Appends a record only if its key has had no newer one since a known point. It is the only way into a hash chain,
/// and the only way for a hot record into the cold log, so an older value never covers a newer one.
/// Writes, ETag checks, read-modify-writes, the read cache and compaction all go through it.
/// </summary>
internal sealed class ConditionalInsert(EpochManager epochs, HotStore hot)
{
    /// <summary>Appends to the hot log, unless the key was written after the mark. The caller holds an epoch.</summary>
    public InsertOutcome IntoHotLog(in RecordContent content, KeyHash hash, in ChainMark mark) =>
        Link(hot.Log, content, content.HotSize, hash, mark);

    /// <summary>
    /// Appends to the read cache, unless the key was written after the mark. The caller holds an epoch.
    /// </summary>
    public InsertOutcome IntoReadCache(in RecordContent content, int minSize, KeyHash hash, in ChainMark mark) =>
        Link(hot.CacheLog, content, minSize, hash, mark);

    /// <summary>
    /// The condition for the cold log: whether a hot record is its key's newest, or null if memory cannot tell. A write
    /// that comes later is in the hot log, which is searched first, so the copy needs no second check. The caller holds
    /// an epoch.
    /// </summary>
    public bool? IsNewest(ReadOnlySpan<byte> key, long address, KeyHash hash, out long next)
    {
        var head = hot.HeadOf(hot.Index.Find(hash));
        var newerRecord = hot.Walk(key, head, floor: address + 1, out next);
        return newerRecord switch
        {
            Place.HotMemory => false,
            Place.HotDisk => null,
            _ => next == address,
        };
    }

    /// <summary>
    /// Like <see cref="IsNewest"/>, but follows the chain into the files. The hot log must not be truncated meanwhile.
    /// </summary>
    public async ValueTask<bool> IsNewestAsync(byte[] key, long address, KeyHash hash)
    {
        long next;
        using (epochs.Enter())
        {
            if (IsNewest(key, address, hash, out next) is { } known)
            {
                return known;
            }
        }

        try
        {
            while (next > address)
            {
                var sizeGuess = Record.SizeOf(key.Length, valueLength: 0);
                using var newer = await hot.Log.ReadAsync(next, RecordCopy.KeyOnly, sizeGuess).ConfigureAwait(false);
                if (newer!.Key.SequenceEqual(key))
                {
                    return false;
                }

                next = newer.Previous;
            }
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            // Keeping the record is safe: the damage above it fails the key's reads, now and after its own compaction.
            return true;
        }

        // A chain that steps over the address does not have the record: a crash came between its append and a
        // checkpoint.
        return next == address;
    }

    private InsertOutcome Link(HybridLog target, in RecordContent content, int minSize, KeyHash hash, in ChainMark mark)
    {
        var isHot = target == hot.Log;
        long address = 0;
        while (true)
        {
            var entry = hot.Index.Find(hash);
            var head = hot.HeadOf(entry);
            var superseded = MayBeSuperseded(content.Key, head, mark);

            // After a lost swap, the record from the last try is used again if it can be. Chains run by falling
            // address, so it cannot if another key's record with a higher address now heads the chain.
            var isOvertaken = isHot && head > address;
            if (address != 0 && (superseded || isOvertaken))
            {
                target[address].Abandon();
                address = 0;
            }

            if (superseded)
            {
                return InsertOutcome.Superseded;
            }

            if (address == 0)
            {
                address = target.TryAppend(content, minSize);
                if (address == 0)
                {
                    return InsertOutcome.NoRoom;
                }
            }

            // The swap publishes the filled record, and unlinks whatever read-cache record headed the chain.
            target[address].LinkTo(head);
            var linked = isHot ? IndexEntry.Hot(address) : IndexEntry.Cached(address);
            if (hot.Index.TryReplace(hash, entry, linked))
            {
                return InsertOutcome.Inserted;
            }
        }
    }

    private bool MayBeSuperseded(ReadOnlySpan<byte> key, long head, in ChainMark mark)
    {
        // A newer record is either on the chain above the saved head, or compaction has moved it to the cold log, and
        // then the log's begin has passed the mark. The begin must be read after the head: compaction moves the begin
        // first, and drops the chain from the index later.
        var floor = Math.Max(mark.Head + 1, mark.Begin);
        var stillOnChain = hot.Walk(key, head, floor, out _) != Place.NotHot;
        return stillOnChain || hot.Log.Begin > mark.Flushed;
    }
}
