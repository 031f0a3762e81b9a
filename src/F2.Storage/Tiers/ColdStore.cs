using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// The cold log with its index. A lookup never takes a record that compaction has just moved for an absent one:
/// it believes an absence only if the log was not truncated while it looked.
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
            var guessed = index.Guess(hash) is { IsNone: false } guess
                ? await log.ReadAsync(guess, valueLimit).ConfigureAwait(false)
                : null;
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
            foreach (var entry in (await index.FindAsync(hash).ConfigureAwait(false)).Entries)
            {
                if (await ReadAsync(entry, valueLimit).ConfigureAwait(false) is not { } record)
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

            if (Truncations == truncations)
            {
                return unreadable is { } lost ? throw Loss(lost) : null;
            }
        }
    }

    /// <summary>Reads an entry's record. Null means that it has moved, or else, if nothing was truncated meanwhile, that it is lost.</summary>
    public ValueTask<RecordCopy?> ReadAsync(ColdEntry entry, int valueLimit) =>
        entry.IsLost ? default : log.ReadAsync(entry.Extent, valueLimit);

    /// <summary>The error for an entry whose record compaction could not read, and so left behind.</summary>
    public F2StorageException Loss(ColdEntry entry) =>
        (
            !entry.IsLost ? log
            : entry.IsLostFromHotLog ? hotLog
            : index.Log
        ).File.Segments.Damage(
            entry.Extent.Address,
            "compaction found the record there unreadable, and this key may have depended on it"
        );

    /// <summary>Appends a copy of a record, which counts once an entry points to it.</summary>
    public async ValueTask<Extent> AppendAsync(Record record)
    {
        Extent extent;
        while ((extent = log.TryAppendUnlinked(record.Content)).IsNone)
        {
            await log.WaitForRoomAsync().ConfigureAwait(false);
        }

        return extent;
    }

    public void AddLiveBytes(long bytes)
    {
        Interlocked.Add(ref _liveBytes, bytes);
        if (bytes < 0)
        {
            Interlocked.Add(ref _shrunkBytes, -bytes);
        }
    }

    /// <summary>Gives up the start of the log, whose live records have all been moved.</summary>
    public void Truncate(long until)
    {
        // Counted first, so that whoever finds an address gone also finds the count changed.
        Interlocked.Increment(ref _truncations);
        log.Truncate(until);
    }
}
