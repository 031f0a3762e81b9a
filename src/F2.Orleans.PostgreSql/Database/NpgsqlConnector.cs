using F2.Orleans.PostgreSql.Schema;
using Npgsql;

namespace F2.Orleans.PostgreSql.Database;

/// <summary>Reaches PostgreSQL through Npgsql.</summary>
internal sealed class NpgsqlConnector : IConnector
{
    private readonly NpgsqlDataSource _source;
    private readonly string _schema;
    private readonly bool _ownsSource;
    private readonly bool _isMultiplexed;

    /// <exception cref="ArgumentException">The connection string is malformed.</exception>
    public NpgsqlConnector(string connectionString, string schema)
        : this(NpgsqlDataSource.Create(ConnectionStrings.Parse(connectionString)), schema) => _ownsSource = true;

    public NpgsqlConnector(NpgsqlDataSource source, string schema)
    {
        _source = source;
        _schema = schema;
        Description = $"{ConnectionStrings.Describe(source.ConnectionString)}, schema {schema}";
        var settings = new NpgsqlConnectionStringBuilder(source.ConnectionString);
        _isMultiplexed = settings.Multiplexing;
        var otherHosts = settings.Host.AsSpan().Count(',');
        SearchTime = otherHosts * TimeSpan.FromSeconds(settings.Timeout);
    }

    public string Description { get; }

    public TimeSpan SearchTime { get; }

    public void ClearPool() => _source.Clear();

    public IConnection CreateConnection()
    {
        var connection = _source is NpgsqlMultiHostDataSource hosts
            ? hosts.CreateConnection(TargetSessionAttributes.Primary)
            : _source.CreateConnection();
        return new Connection(connection, _schema, _isMultiplexed);
    }

    public ValueTask DisposeAsync() => _ownsSource ? _source.DisposeAsync() : ValueTask.CompletedTask;

    private sealed class Connection(NpgsqlConnection connection, string schema, bool isMultiplexed) : IConnection
    {
        // The function of PostgreSQL that warns of a commit whose wait for the standby was cancelled.
        private const string WaitForStandby = "SyncRepWaitForLSN";

        private bool _isOpen;
        private bool _mayLackReplication;
        private bool? _isDirect;

        public async Task<T> RunAsync<T>(Statement<T> statement, CancellationToken cancellationToken)
        {
            if (!_isOpen)
            {
                connection.Notice += (_, notice) => _mayLackReplication |= notice.Notice.Routine == WaitForStandby;
                await connection.OpenAsync(cancellationToken).ConfigureAwait(false);
                _isOpen = true;
            }

            using var command = CreateCommand(statement.Sql, statement.Arguments);
            if (statement.IsFrequent)
            {
                await PrepareIfDirectAsync(command, cancellationToken).ConfigureAwait(false);
            }

            var reader = await command.ExecuteReaderAsync(cancellationToken).ConfigureAwait(false);
            await using (reader.ConfigureAwait(false))
            {
                var result = await statement.Read(reader, cancellationToken).ConfigureAwait(false);

                // The rows come before the commit, which may still fail.
                await reader.NextResultAsync(cancellationToken).ConfigureAwait(false);
                await reader.CloseAsync().ConfigureAwait(false);
                if (_mayLackReplication)
                {
                    throw new NpgsqlException("The wait for the synchronous standby was cancelled.");
                }

                return result;
            }
        }

        public ValueTask DisposeAsync() => connection.DisposeAsync();

        /// <summary>
        /// Npgsql remembers what a connection has prepared, so only the first call costs a round trip.
        /// </summary>
        private async Task PrepareIfDirectAsync(NpgsqlCommand command, CancellationToken cancellationToken)
        {
            _isDirect ??= !isMultiplexed && await HasOwnServerProcessAsync(cancellationToken).ConfigureAwait(false);
            if (_isDirect.Value)
            {
                await command.PrepareAsync(cancellationToken).ConfigureAwait(false);
            }
        }

        /// <summary>
        /// A pooler may give each statement to another server process, which lacks what was prepared. So it cannot name
        /// a real process when a connection opens, and makes up an id.
        /// </summary>
        private async Task<bool> HasOwnServerProcessAsync(CancellationToken cancellationToken)
        {
            using var command = CreateCommand("SELECT pg_backend_pid()", arguments: []);
            var processId = await command.ExecuteScalarAsync(cancellationToken).ConfigureAwait(false);
            return processId is int id && id == connection.ProcessID;
        }

        private NpgsqlCommand CreateCommand(string sql, object?[] arguments)
        {
            // The caller's token is the only timeout.
            var command = new NpgsqlCommand(SchemaScript.InSchema(sql, schema), connection) { CommandTimeout = 0 };
            foreach (var argument in arguments)
            {
                command.Parameters.Add(new NpgsqlParameter { Value = argument ?? DBNull.Value });
            }

            return command;
        }
    }
}
