using System.Runtime.CompilerServices;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Schema;
using Npgsql;

namespace F2.Orleans.PostgreSql.Moving;

/// <summary>
/// A read-only transaction, all of whose queries see the database as of one moment. It holds up no commit and no fold.
/// Every failure is a <see cref="DatabaseException"/>.
/// </summary>
internal sealed class DatabaseSnapshot : IAsyncDisposable
{
    // Only PostgreSQL 17 and later know the last of these timeouts.
    private const string Begin = """
        BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
        SET LOCAL statement_timeout = 0;
        SET LOCAL idle_in_transaction_session_timeout = 0;
        SELECT set_config(name, '0', true) FROM pg_settings WHERE name = 'transaction_timeout'
        """;

    private readonly NpgsqlConnection _connection;
    private readonly string _schema;

    private DatabaseSnapshot(NpgsqlConnectionStringBuilder settings, string schema)
    {
        // Closing the connection then ends the transaction.
        settings.Pooling = false;
        _connection = new NpgsqlConnection(settings.ConnectionString);
        _schema = schema;
        Description = $"{ConnectionStrings.Describe(settings.ConnectionString)}, schema {schema}";
    }

    /// <inheritdoc cref="IConnector.Description"/>
    public string Description { get; }

    /// <exception cref="ArgumentException">The connection string or the name of the schema is malformed.</exception>
    public static async Task<DatabaseSnapshot> OpenAsync(
        string connectionString,
        string schema,
        CancellationToken cancellationToken
    )
    {
        SchemaScript.ValidateName(schema);
        var settings = ConnectionStrings.Parse(connectionString);
        if (settings.Host!.Contains(',', StringComparison.Ordinal))
        {
            settings.TargetSessionAttributes ??= "primary";
        }

        var snapshot = new DatabaseSnapshot(settings, schema);
        try
        {
            await snapshot.CallAsync("connect", () => snapshot.BeginAsync(cancellationToken)).ConfigureAwait(false);
            return snapshot;
        }
        catch
        {
            await snapshot.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>Gives the rows as they arrive. One query at a time.</summary>
    public async IAsyncEnumerable<T> QueryAsync<T>(
        string sql,
        object[] arguments,
        Func<NpgsqlDataReader, T> read,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        const string Work = "read the state";
        using var command = new NpgsqlCommand(SchemaScript.InSchema(sql, _schema), _connection) { CommandTimeout = 0 };
        foreach (var argument in arguments)
        {
            command.Parameters.Add(new NpgsqlParameter { Value = argument });
        }

        var rows = await CallAsync(Work, () => command.ExecuteReaderAsync(cancellationToken)).ConfigureAwait(false);
        await using (rows.ConfigureAwait(false))
        {
            while (await CallAsync(Work, () => rows.ReadAsync(cancellationToken)).ConfigureAwait(false))
            {
                yield return read(rows);
            }
        }
    }

    public ValueTask<T> ValueAsync<T>(string sql, object[] arguments, CancellationToken cancellationToken) =>
        QueryAsync(sql, arguments, row => row.GetFieldValue<T>(0), cancellationToken).SingleAsync(cancellationToken);

    public ValueTask DisposeAsync() => _connection.DisposeAsync();

    private async Task<int> BeginAsync(CancellationToken cancellationToken)
    {
        await _connection.OpenAsync(cancellationToken).ConfigureAwait(false);
        using var begin = new NpgsqlCommand(Begin, _connection);
        return await begin.ExecuteNonQueryAsync(cancellationToken).ConfigureAwait(false);
    }

    private async Task<T> CallAsync<T>(string work, Func<Task<T>> call)
    {
        try
        {
            return await call().ConfigureAwait(false);
        }
        catch (Exception exception) when (exception is not OperationCanceledException)
        {
            throw new DatabaseException(work, Description, exception);
        }
    }
}
