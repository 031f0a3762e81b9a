using F2.TestServers;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>An empty database for one test. SQL takes its parameters as <c>$1</c>, <c>$2</c> and so on.</summary>
internal sealed class TestDatabase : IAsyncDisposable
{
    private readonly string _server;
    private readonly bool _isOnSharedServer;
    private readonly List<string> _roles = [];

    private TestDatabase(string server, bool isOnSharedServer)
    {
        _server = server;
        _isOnSharedServer = isOnSharedServer;
    }

    public string Name { get; } = $"f2_test_{Guid.NewGuid():N}";

    /// <summary>Connects as the superuser.</summary>
    public string ConnectionString => ConnectionStringAt(_server);

    /// <summary>Makes one on the server that all tests share, which no test may stop or reconfigure.</summary>
    public static async Task<TestDatabase> CreateAsync() =>
        await CreateAsync(await SharedServers.PostgreSqlAsync(), isOnSharedServer: true);

    /// <summary>Makes one on a test's own server. It lasts as long as that server does.</summary>
    public static Task<TestDatabase> CreateAsync(PostgreSqlServer server) =>
        CreateAsync(server.ConnectionString(), isOnSharedServer: false);

    /// <summary>Connects through the shared PgBouncer, which is in transaction mode.</summary>
    public async Task<string> PgBouncerConnectionStringAsync()
    {
        if (!_isOnSharedServer)
        {
            throw new InvalidOperationException("The shared pooler does not reach this server. Create a PgBouncer.");
        }

        return ConnectionStringAt(await SharedServers.PgBouncerAsync());
    }

    /// <summary>Makes a role that has no privileges and must give its password.</summary>
    public async Task<NpgsqlConnectionStringBuilder> CreateRoleAsync()
    {
        var role = $"{Name}_{_roles.Count}";
        var password = $"secret{Guid.NewGuid():N}";
        await ExecuteAsync($"CREATE ROLE {role} LOGIN PASSWORD '{password}'");
        _roles.Add(role);
        return new NpgsqlConnectionStringBuilder(ConnectionString) { Username = role, Password = password };
    }

    /// <inheritdoc cref="Sql.ExecuteAsync"/>
    public Task<int> ExecuteAsync(string sql, params object[] parameters) =>
        Sql.ExecuteAsync(ConnectionString, sql, parameters);

    /// <inheritdoc cref="Sql.ScalarAsync"/>
    public Task<T> ScalarAsync<T>(string sql, params object[] parameters) =>
        Sql.ScalarAsync<T>(ConnectionString, sql, parameters);

    public Task<List<T>> QueryAsync<T>(string sql, Func<NpgsqlDataReader, T> readRow, params object[] parameters) =>
        Sql.QueryAsync(ConnectionString, sql, readRow, parameters);

    /// <summary>Waits until the server has run a request that a proxy holds, and so has taken its locks.</summary>
    public async Task UntilHeldAsync(Interception held)
    {
        const string WaitsForSync = """
            SELECT count(*) = 1 FROM pg_stat_activity
            WHERE client_port = $1 AND state = 'active' AND wait_event = 'ClientRead'
            """;
        await held.Reached;
        await Gate.UntilAsync(() => ScalarAsync<bool>(WaitsForSync, held.ClientPort));
    }

    public async ValueTask DisposeAsync()
    {
        // A test's own server may be dead by now.
        if (!_isOnSharedServer)
        {
            return;
        }

        await Sql.ExecuteAsync(_server, $"DROP DATABASE IF EXISTS {Name} WITH (FORCE)");
        foreach (var role in _roles)
        {
            await Sql.ExecuteAsync(_server, $"DROP ROLE IF EXISTS {role}");
        }
    }

    private static async Task<TestDatabase> CreateAsync(string server, bool isOnSharedServer)
    {
        var database = new TestDatabase(server, isOnSharedServer);
        await Sql.ExecuteAsync(server, $"CREATE DATABASE {database.Name}");
        return database;
    }

    private string ConnectionStringAt(string server) =>
        new NpgsqlConnectionStringBuilder(server) { Database = Name }.ConnectionString;
}
