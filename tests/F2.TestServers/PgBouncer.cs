using Npgsql;

namespace F2.TestServers;

/// <summary>A PgBouncer on loopback, in transaction mode, in front of every database of one server.</summary>
public sealed class PgBouncer : IAsyncDisposable
{
    private readonly ServerProcess _process = new();
    private readonly string _server;

    private PgBouncer(string server) => _server = server;

    public int Port => _process.Port;

    public string Log => _process.Log;

    /// <summary>Makes a pooler and starts it.</summary>
    /// <param name="server">A connection string of the server. The pooler admits only its user.</param>
    /// <param name="poolSize">How many connections to the server the clients of one database share.</param>
    public static async Task<PgBouncer> CreateAsync(string server, int poolSize = 8)
    {
        var pooler = new PgBouncer(server);
        try
        {
            await pooler.ConfigureAsync(poolSize);
            await pooler.StartAsync();
            return pooler;
        }
        catch
        {
            await pooler.DisposeAsync();
            throw;
        }
    }

    public string ConnectionString(string database)
    {
        var login = new NpgsqlConnectionStringBuilder(_server) { Database = database };
        return Loopback.Redirect(login.ConnectionString, Port);
    }

    /// <summary>Starts it again on the same port, and returns once the server answers through it.</summary>
    public Task StartAsync() =>
        _process.StartAsync(Loopback.Redirect(_server, Port), [Programs.PgBouncer, SettingsFile]);

    public Task KillAsync() => _process.KillAsync();

    public ValueTask DisposeAsync() => _process.DisposeAsync();

    private string SettingsFile => Path.Combine(_process.DataDirectory, "pgbouncer.ini");

    private async Task ConfigureAsync(int poolSize)
    {
        var server = new NpgsqlConnectionStringBuilder(_server);
        var usersFile = Path.Combine(_process.DataDirectory, "users.txt");
        var user = $"{Sql.Identifier(server.Username ?? "")} {Sql.Identifier(server.Password ?? "")}";

        // Round robin moves a client from one connection to another, so that a reliance on session state shows.
        var settings = $"""
            [databases]
            * = host={server.Host} port={server.Port}

            [pgbouncer]
            listen_addr = {Loopback.Host}
            listen_port = {Port}
            unix_socket_dir =
            auth_type = trust
            auth_file = {usersFile}
            pool_mode = transaction
            default_pool_size = {poolSize}
            max_client_conn = 400
            server_round_robin = 1
            server_login_retry = 1
            """;

        await ServerUser.CreateDirectoryAsync(_process.DataDirectory);
        await File.WriteAllLinesAsync(usersFile, [user]);
        await File.WriteAllLinesAsync(SettingsFile, [settings]);
        await ServerUser.GiveAsync(usersFile, SettingsFile);
    }
}
