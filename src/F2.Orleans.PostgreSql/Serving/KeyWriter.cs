using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.PostgreSql.Sessions;
using F2.Storage;

namespace F2.Orleans.PostgreSql.Serving;

/// <summary>
/// Makes a write or clear: it checks the version and applies the change in the cache, and then joins a group. Once it
/// is in the cache, a change is committed or its session ends. It keeps its key's turn until then, even if its caller
/// gives up, so whatever comes later on that key finds it made or never to be made.
/// </summary>
internal sealed class KeyWriter(RecordCache cache, KeyReader reader)
{
    /// <param name="visit">The call.</param>
    /// <param name="value">The stored value, or null for a clear.</param>
    /// <param name="expected">See <see cref="Operation.Expected"/>.</param>
    public async ValueTask<Outcome> ChangeAsync(Visit visit, byte[]? value, long? expected)
    {
        var bytes = Backlog.BytesOf(visit.Key, value);
        if (!await TryReserveAsync(visit, bytes).ConfigureAwait(false))
        {
            return Outcome.NotHere;
        }

        Attempt attempt = default;
        try
        {
            attempt = await AttemptAsync(visit, value, expected).ConfigureAwait(false);
        }
        finally
        {
            if (attempt.Group is null)
            {
                visit.Session.Backlog.Free(bytes);
            }
        }

        if (attempt.Group is not { } group)
        {
            return attempt.Outcome;
        }

        // A timer for each call would cost as much as its write, so only a call that is short of time gets one.
        var giveUpAt = visit.Origin.GiveUpAt;
        if (SiloClock.Until(giveUpAt) > Group.UsualTime)
        {
            await group.EndedOrLate.ConfigureAwait(false);
        }

        if (!await Waits.UntilAsync(group.Ended, giveUpAt, CancellationToken.None).ConfigureAwait(false))
        {
            return Outcome.Unanswered;
        }

        return await group.Ended.ConfigureAwait(false) switch
        {
            CommitResult.Committed => attempt.Outcome,
            CommitResult.NotSent => Outcome.NotHere,
            _ => Outcome.Unanswered,
        };
    }

    private static async ValueTask<bool> TryReserveAsync(Visit visit, int bytes)
    {
        var backlog = visit.Session.Backlog;
        while (true)
        {
            var room = backlog.NextRoom;
            if (backlog.TryReserve(bytes))
            {
                return true;
            }

            if (!visit.Tenure.IsOpen || !await visit.WaitAsync(room).ConfigureAwait(false))
            {
                return false;
            }
        }
    }

    private static Outcome OutcomeOf(F2WriteResult? result)
    {
        if (result is not { } known)
        {
            return Outcome.NotHere;
        }

        return new Outcome(known.Succeeded ? OutcomeKind.Done : OutcomeKind.Conflict, known.Version.Value);
    }

    private async ValueTask<Attempt> AttemptAsync(Visit visit, byte[]? value, long? expected)
    {
        if (!await visit.TryTakeTurnAsync().ConfigureAwait(false))
        {
            return new Attempt(Outcome.NotHere);
        }

        Group? group = null;
        try
        {
            visit.Origin.CancellationToken.ThrowIfCancellationRequested();
            if (visit.Origin.Remote is { IsWaiting: false })
            {
                throw new CallerGaveUpException();
            }

            var entry = new Entry(visit.Key, value, visit.Session.Versions.Next(), DateTime.UtcNow);
            var result = await ApplyAsync(visit, entry, expected).ConfigureAwait(false);
            var clearsNothing = value is null && expected == 0;
            if (result is { Succeeded: true } && !clearsNothing)
            {
                group = visit.Session.Commits.Add(visit.Tenure, entry);
            }

            return new Attempt(OutcomeOf(result), group);
        }
        finally
        {
            if (group is null)
            {
                visit.EndTurn();
            }
        }
    }

    /// <summary>Returns null, with nothing changed, if the key's version could not be read in time.</summary>
    private async ValueTask<F2WriteResult?> ApplyAsync(Visit visit, Entry entry, long? expected)
    {
        var tag = visit.Tenure.Tag;
        var record = entry.Value is null ? KeyRecord.Absent : new KeyRecord(entry.Version, entry.Value);
        if (await cache.TryReplaceAsync(tag, visit.Key, record, expected).ConfigureAwait(false) is { } result)
        {
            return result;
        }

        // The cache does not know the key, and may be unable to hold it. The turn keeps the key as it is found.
        if (expected is not null)
        {
            if (await reader.FindAsync(visit).ConfigureAwait(false) is not { } current)
            {
                return null;
            }

            if (current.Version != expected)
            {
                return new F2WriteResult(Succeeded: false, new F2Version(current.Version));
            }
        }

        await cache.StoreAsync(tag, visit.Key, record).ConfigureAwait(false);
        return new F2WriteResult(Succeeded: true, new F2Version(record.Version));
    }

    /// <param name="Outcome">What to tell the caller.</param>
    /// <param name="Group">What must be committed before that, or null if nothing was changed.</param>
    private readonly record struct Attempt(Outcome Outcome, Group? Group = null);
}
