using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Cache;

namespace F2.Orleans.PostgreSql.Serving;

/// <summary>
/// Finds a key's committed state: in the cache, then among the unfolded changes, then in its row. A miss has the key's
/// turn until it has filled the cache, so a fill never replaces a newer write.
/// </summary>
internal sealed class KeyReader(RecordCache cache)
{
    private long _rowReads;

    /// <summary>The misses that PostgreSQL answered.</summary>
    public long RowReads => Volatile.Read(ref _rowReads);

    public async ValueTask<Outcome> ReadAsync(Visit visit)
    {
        if (visit.IsKeyAtRest)
        {
            // A change is in the cache before it is committed. It has the turn until then, or until the session ends.
            var cached = await cache.ReadAsync(visit.Tenure.Tag, visit.Key).ConfigureAwait(false);
            if (cached is not null && visit.IsKeyAtRest && visit.Tenure.IsOpen)
            {
                return OutcomeOf(cached);
            }
        }

        if (!await visit.TryTakeTurnAsync().ConfigureAwait(false))
        {
            return Outcome.NotHere;
        }

        try
        {
            return OutcomeOf(await FindAsync(visit).ConfigureAwait(false));
        }
        finally
        {
            visit.EndTurn();
        }
    }

    /// <summary>For a caller that has the key's turn. Returns null if the row could not be read in time.</summary>
    public async ValueTask<KeyRecord?> FindAsync(Visit visit)
    {
        if (await cache.ReadAsync(visit.Tenure.Tag, visit.Key).ConfigureAwait(false) is { } cached)
        {
            return cached;
        }

        var found = await LoadAsync(visit).ConfigureAwait(false);
        if (found is { } record)
        {
            await cache.StoreAsync(visit.Tenure.Tag, visit.Key, record).ConfigureAwait(false);
        }

        return found;
    }

    private static Outcome OutcomeOf(KeyRecord? found) =>
        found is { } record ? new Outcome(OutcomeKind.Done, record.Version, record.Value) : Outcome.NotHere;

    private async ValueTask<KeyRecord?> LoadAsync(Visit visit)
    {
        if (visit.Tenure.Unfolded.Find(visit.Key) is { } entry)
        {
            return entry.Value is null ? KeyRecord.Absent : new KeyRecord(entry.Version, entry.Value);
        }

        var fetching = visit.Session.Fetcher.FetchAsync(visit.Key);
        if (!await visit.WaitAsync(fetching).ConfigureAwait(false))
        {
            return null;
        }

        var fetched = await fetching.ConfigureAwait(false);
        if (fetched is not null)
        {
            Interlocked.Increment(ref _rowReads);
        }

        return fetched;
    }
}
