using System.Diagnostics.CodeAnalysis;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;
using Npgsql;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// A session's changes to the database other than commits. Each has the next number, and is sent until it is answered.
/// The database takes them only in order, and only until the fence. So a late one does nothing, and one that a
/// failover takes back is noticed at the next.
/// </summary>
/// <remarks>Every step throws <see cref="OperationCanceledException"/> once the session is over.</remarks>
[SuppressMessage("Design", "CA1001", Justification = "Disposing the semaphore would only strand its waiters.")]
internal sealed class Steps(Guid session, SessionFate fate, GroupCommit commits, Postgres database, int dataset)
{
    private readonly SemaphoreSlim _oneAtATime = new(1);
    private readonly Lane _lane = new(database);
    private long _last;

    /// <summary>The number of the last step that was accepted.</summary>
    public long Last => Volatile.Read(ref _last);

    public Task FoldAsync(RowBatch rows) =>
        TakeAsync(new Step<bool>("fold writes into rows", "fold", rows.Arguments, _ => true, rows.ExtraTime));

    /// <summary>Drops the groups up to a position, which must all be folded.</summary>
    public Task TrimAsync(long folded, long bytes) =>
        TakeAsync(new Step<bool>("trim the journal", "trim_journal", [folded], _ => true, Statement.TimeFor(bytes)));

    /// <param name="partitions">Partitions that were seen without an owner.</param>
    /// <param name="seenGenerations">The generation that each had then.</param>
    /// <param name="generations">The generation that each gets.</param>
    public Task<ClaimResult> ClaimAsync(int[] partitions, long[] seenGenerations, long[] generations)
    {
        object[] arguments = [dataset, partitions, seenGenerations, generations];
        return TakeAsync(new Step<ClaimResult>("claim partitions", "claim", arguments, ReadClaim));

        static ClaimResult ReadClaim(NpgsqlDataReader row) => new(row.GetFieldValue<int[]>(1), row.GetInt64(2));
    }

    public Task ReleaseAsync(int[] partitions, long[] generations) =>
        TakeAsync(new Step<bool>("release partitions", "release", [dataset, partitions, generations], _ => true));

    /// <summary>Call it once the session is over.</summary>
    public async Task CloseAsync()
    {
        await _oneAtATime.WaitAsync().ConfigureAwait(false);
        await _lane.DisposeAsync().ConfigureAwait(false);
    }

    private async Task<T> TakeAsync<T>(Step<T> step)
    {
        await _oneAtATime.WaitAsync(fate.Token).ConfigureAwait(false);
        try
        {
            var number = _last + 1;
            object[] arguments = [session, number, commits.Committed.Position, .. step.Arguments];
            var sql = Statement.Call(step.Function, arguments.Length);
            var statement = Statement.Row(step.Work, sql, arguments, row => (row.GetString(0), step.Read(row)));
            var (verdict, result) = await _lane
                .RunUntilAnsweredAsync(statement with { ExtraTime = step.ExtraTime }, fate.Token)
                .ConfigureAwait(false);
            fate.EndUnlessAccepted(verdict);
            Volatile.Write(ref _last, number);
            return result;
        }
        finally
        {
            _oneAtATime.Release();
        }
    }

    /// <summary>A SQL function whose first three arguments are those of <c>take_step</c>.</summary>
    private sealed record Step<T>(
        string Work,
        string Function,
        object[] Arguments,
        Func<NpgsqlDataReader, T> Read,
        TimeSpan ExtraTime = default
    );
}

/// <param name="Partitions">Those that the session now owns.</param>
/// <param name="VersionFloor">Their versions must be above this from now on.</param>
internal sealed record ClaimResult(int[] Partitions, long VersionFloor);
