using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Sessions;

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

    /// <summary>The outcome is <see cref="OutcomeKind.NotHere"/> if the read would have to wait.</summary>
    public Outcome ReadFromMemory(Tenure tenure, byte[] key)
    {
        if (!tenure.IsAtRest(key))
        {
            return Outcome.NotHere;
        }

        var cached = cache.ReadFromMemory(tenure.Tag, key);
        return HasStayedCommitted(tenure, key) ? OutcomeOf(cached) : Outcome.NotHere;
    }

    public async ValueTask<Outcome> ReadAsync(Visit visit)
    {
        if (visit.Tenure.IsAtRest(visit.Key))
        {
            var cached = await cache.ReadAsync(visit.Tenure.Tag, visit.Key).ConfigureAwait(false);
            if (cached is not null && HasStayedCommitted(visit.Tenure, visit.Key))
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

    /// <summary>
    /// Says whether what a lookup without the turn has just found may be shown. A change is in the cache before it is
    /// committed, and has the turn until then, or until the session ends.
    /// </summary>
    private static bool HasStayedCommitted(Tenure tenure, byte[] key) => tenure.IsAtRest(key) && tenure.IsOpen;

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
