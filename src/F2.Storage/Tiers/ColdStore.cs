using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// The cold log with its index. A lookup must not report a key as absent because compaction has just moved its record.
/// So it trusts a miss only if the log was not truncated during the lookup, and otherwise retries.
/// </summary>
internal sealed class ColdStore(HybridLog log, ColdIndex index, HybridLog hotLog, long liveBytes)
{
    private long _truncations;
    private long _liveBytes = liveBytes;
    private long _shrunkBytes;

    public HybridLog Log => log;

    public ColdIndex Index => index;

    public long Truncations => Volatile.Read(ref _truncations);

    /// <summary>The size of the records that the index points to. The rest of the log is garbage.</summary>
    public long LiveBytes => Volatile.Read(ref _liveBytes);

    /// <summary>How much deletes and smaller values have taken off <see cref="LiveBytes"/> in this run.</summary>
    public long ShrunkBytes => Volatile.Read(ref _shrunkBytes);

    public async ValueTask<RecordCopy?> FindAsync(ReadOnlyMemory<byte> key, KeyHash hash, int valueLimit)
    {
        try
        {
            var guess = index.Guess(hash);
            var guessed = guess.IsNone ? null : await log.ReadAsync(guess, valueLimit).ConfigureAwait(false);
            if (guessed is not null && guessed.Key.SequenceEqual(key.Span))
            {
                return guessed;
            }

            guessed?.Dispose();
        }
        catch (F2StorageException)
        {
            // The record may be another key's. If it is this one's, the search below meets the same failure.
        }

        while (true)
        {
            var truncations = Truncations;
            ColdEntry? unreadable = null;
            var (entries, _) = await index.FindAsync(hash).ConfigureAwait(false);
            foreach (var entry in entries)
            {
                var record = await ReadAsync(entry, valueLimit).ConfigureAwait(false);
                if (record is null)
                {
                    unreadable = entry;
                    break;
                }

                if (record.Key.SequenceEqual(key.Span))
                {
                    return record;
                }

                record.Dispose();
            }

            if (Truncations != truncations)
            {
                continue;
            }

            if (unreadable is { } lost)
            {
                throw Loss(lost);
            }

            return null;
        }
    }

    /// <summary>
    /// Reads an entry's record. Null means that it has moved, or else, if nothing was truncated meanwhile, that it is
    /// lost.
    /// </summary>
    public ValueTask<RecordCopy?> ReadAsync(ColdEntry entry, int valueLimit) =>
        entry.IsLost ? default : log.ReadAsync(entry.Extent, valueLimit);

    /// <summary>The error for an entry whose record compaction could not read, and so left behind.</summary>
    public F2StorageException Loss(ColdEntry entry)
    {
        const string Reason = "compaction found the record there unreadable, and this key may have depended on it";
        return LogOf(entry).File.Segments.Damage(entry.Extent.Address, Reason);
    }

    /// <summary>Appends a copy of a record. The copy is garbage until an entry points to it.</summary>
    public async ValueTask<Extent> AppendAsync(Record record)
    {
        while (true)
        {
            var extent = log.TryAppendUnlinked(record.Content);
            if (!extent.IsNone)
            {
                return extent;
            }

            await log.WaitForRoomAsync().ConfigureAwait(false);
        }
    }

    public void AddLiveBytes(long bytes)
    {
        Interlocked.Add(ref _liveBytes, bytes);
        if (bytes < 0)
        {
            Interlocked.Add(ref _shrunkBytes, -bytes);
        }
    }

    /// <summary>Takes off the records that a cache has dropped by itself, which no write has shrunk.</summary>
    public void SubtractDroppedBytes(long bytes) => Interlocked.Add(ref _liveBytes, -bytes);

    /// <summary>Gives up the start of the log, whose live records have all been moved or dropped.</summary>
    public void Truncate(long until)
    {
        // Counted first, so that whoever finds an address gone also finds the count changed.
        Interlocked.Increment(ref _truncations);
        log.Truncate(until);
    }

    /// <summary>The log that an entry's address belongs to.</summary>
    private HybridLog LogOf(ColdEntry entry)
    {
        if (!entry.IsLost)
        {
            return log;
        }

        return entry.IsLostFromHotLog ? hotLog : index.Log;
    }
}
