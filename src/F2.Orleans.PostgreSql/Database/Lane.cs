using Npgsql;

namespace F2.Orleans.PostgreSql.Database;

/// <summary>
/// Runs one statement at a time, each within a bounded time, on a connection that it keeps until a statement fails.
/// So commits never queue behind other work, or behind the application's use of a shared pool.
/// </summary>
internal sealed class Lane(Postgres database) : IAsyncDisposable
{
    // A statement that keeps timing out may only be slow, so its time doubles, up to this many times.
    private const int MaxDoublings = 3;

    private static readonly TimeSpan FirstRetryDelay = TimeSpan.FromMilliseconds(10);
    private static readonly TimeSpan MaxRetryDelay = TimeSpan.FromMilliseconds(250);

    private static readonly Statement<long> BreakLocks = Statement.Value<long>(
        "end the transactions that hold its rows",
        "SELECT @schema.break_locks()"
    );

    private IConnection? _connection;
    private int _timeoutsInARow;

    /// <summary>Runs a statement on a connection that is borrowed for it alone.</summary>
    /// <exception cref="DatabaseException">It failed or timed out.</exception>
    public static async Task<T> RunOnceAsync<T>(
        Postgres database,
        Statement<T> statement,
        CancellationToken cancellationToken
    )
    {
        var lane = new Lane(database);
        await using (lane.ConfigureAwait(false))
        {
            return await lane.RunAsync(statement, cancellationToken).ConfigureAwait(false);
        }
    }

    /// <exception cref="DatabaseException">It failed or timed out.</exception>
    public async Task<T> RunAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
    {
        try
        {
            return await TryAsync(statement, cancellationToken).ConfigureAwait(false);
        }
        catch (DatabaseException failure) when (failure.SqlState == PostgresErrorCodes.LockNotAvailable)
        {
            var broken = await TryAsync(BreakLocks, cancellationToken).ConfigureAwait(false);
            if (broken > 0)
            {
                database.NoteBrokenLocks(broken);
            }

            throw;
        }
    }

    /// <summary>Sends a statement again until it is answered. It must be one that can be repeated.</summary>
    public async Task<T> RunUntilAnsweredAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
    {
        var delay = FirstRetryDelay;
        while (true)
        {
            try
            {
                return await RunAsync(statement, cancellationToken).ConfigureAwait(false);
            }
            catch (DatabaseException)
            {
                // The failure is logged, and the health check reports it.
                await Task.Delay(delay, cancellationToken).ConfigureAwait(false);
                delay = delay < MaxRetryDelay / 2 ? 2 * delay : MaxRetryDelay;
            }
        }
    }

    /// <summary>Gives up the connection, because its server has turned out not to be the primary.</summary>
    public async Task ReconnectAsync()
    {
        await DisposeAsync().ConfigureAwait(false);
        _connection = null;
        database.ClearPool();
    }

    public ValueTask DisposeAsync() => _connection?.DisposeAsync() ?? ValueTask.CompletedTask;

    /// <summary>
    /// Nobody waits for this. Npgsql connects to tell the server of a cancellation, and takes a while to give up on one
    /// that does not answer.
    /// </summary>
    private static async Task AbandonAsync(IConnection connection, Task statement, CancellationTokenSource abandon)
    {
        await abandon.CancelAsync().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await statement.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        abandon.Dispose();
        await connection.DisposeAsync().ConfigureAwait(false);
    }

    /// <summary>
    /// Npgsql clears its pool only when a connection breaks. But the pool's connections may also lead to a server that
    /// was left behind, or have lost what was prepared on them because the application reset them.
    /// </summary>
    private static bool MayRecurOnPooledConnections(DatabaseException failure) =>
        failure.InnerException is TimeoutException
        || failure.SqlState
            is PostgresErrorCodes.ReadOnlySqlTransaction
                or PostgresErrorCodes.RaiseException
                or PostgresErrorCodes.InvalidSqlStatementName
                or PostgresErrorCodes.DuplicatePreparedStatement;

    private async Task<T> TryAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        var doublings = statement.IsUrgent ? 0 : Math.Min(_timeoutsInARow, MaxDoublings);
        var timeout = (database.Timeout + statement.ExtraTime) * (1 << doublings);
        if (_connection is null)
        {
            timeout += database.SearchTime;
        }

        var abandon = new CancellationTokenSource();
        var connection = _connection ??= database.CreateConnection();
        var running = connection.RunAsync(statement, abandon.Token);
        try
        {
            var result = await running.WaitAsync(timeout, cancellationToken).ConfigureAwait(false);
            abandon.Dispose();
            _timeoutsInARow = 0;
            database.NoteSuccess(statement.Work);
            return result;
        }
        catch (Exception exception)
        {
            _connection = null;
            AbandonAsync(connection, running, abandon).Ignore();
            cancellationToken.ThrowIfCancellationRequested();
            throw Fail(statement.Work, exception, timeout);
        }
    }

    private DatabaseException Fail(string work, Exception cause, TimeSpan timeout)
    {
        if (cause is TimeoutException)
        {
            _timeoutsInARow++;
            cause = new TimeoutException($"It did not answer within {timeout.TotalSeconds:0.#} s.");
        }

        var failure = new DatabaseException(work, database.Description, cause);
        database.NoteFailure(failure);

        if (MayRecurOnPooledConnections(failure))
        {
            database.ClearPool();
        }

        return failure;
    }
}
