using Npgsql;

namespace F2.TestServers;

/// <summary>
/// A PostgreSQL on loopback, in a temporary directory, that can be killed, frozen, replicated and restored. Its
/// superuser needs no password, and every other role does.
/// </summary>
public sealed class PostgreSqlServer : IAsyncDisposable
{
    private const string Superuser = "postgres";
    private const string DefaultDatabase = "postgres";

    private const string Authentication = $"""
        host all         {Superuser} {Loopback.Host}/32 trust
        host replication {Superuser} {Loopback.Host}/32 trust
        host all         all         {Loopback.Host}/32 scram-sha-256
        """;

    private static readonly string[] BaseSettings =
    [
        $"listen_addresses = '{Loopback.Host}'",
        "unix_socket_directories = ''",
        // This is the default only from PostgreSQL 14 on.
        "password_encryption = 'scram-sha-256'",
        // The default keeps files in /dev/shm, where a killed server would leave them.
        "dynamic_shared_memory_type = mmap",
        // A standby finds its restarted primary at once, and not after five seconds.
        "wal_retrieve_retry_interval = 200ms",
    ];

    private readonly ServerProcess _process;
    private readonly string? _parentDirectory;

    private PostgreSqlServer(string? parentDirectory)
    {
        _parentDirectory = parentDirectory;
        _process = new ServerProcess(parentDirectory);
    }

    public int Port => _process.Port;

    /// <summary>The id of the postmaster, which is the parent of the server's other processes.</summary>
    public int ProcessId => _process.Id;

    /// <summary>All that the server has logged, over all its runs.</summary>
    public string Log => _process.Log;

    private string[] ClientArguments => [$"--host={Loopback.Host}", $"--port={Port}", $"--username={Superuser}"];

    /// <summary>Makes a server and starts it. Durability is PostgreSQL's default: commits are synced.</summary>
    /// <param name="settings">Lines for postgresql.conf, such as <c>fsync = off</c>.</param>
    /// <param name="parentDirectory">Where to make its directory, if not among the temporary files.</param>
    public static Task<PostgreSqlServer> CreateAsync(string[]? settings = null, string? parentDirectory = null) =>
        CreateAsync(parentDirectory, data => InitializeAsync(data, settings ?? []));

    /// <summary>Connects as the superuser.</summary>
    public string ConnectionString(string database = DefaultDatabase)
    {
        var login = new NpgsqlConnectionStringBuilder { Username = Superuser, Database = database };
        return Loopback.Redirect(login.ConnectionString, Port);
    }

    /// <summary>Returns the superuser's connection string for the new database.</summary>
    public async Task<string> CreateDatabaseAsync(string database)
    {
        await ExecuteAsync($"CREATE DATABASE {Sql.Identifier(database)}");
        return ConnectionString(database);
    }

    /// <summary>Makes a role with a password and no privileges, and returns its connection string.</summary>
    public async Task<string> CreateRoleAsync(string role, string password, string database = DefaultDatabase)
    {
        await ExecuteAsync($"CREATE ROLE {Sql.Identifier(role)} LOGIN PASSWORD {Sql.Literal(password)}");
        var login = new NpgsqlConnectionStringBuilder(ConnectionString(database))
        {
            Username = role,
            Password = password,
        };
        return login.ConnectionString;
    }

    /// <summary>Starts it again on the same port, and returns once it has recovered and answers.</summary>
    public Task StartAsync() =>
        _process.StartAsync(
            ConnectionString(),
            [Programs.PostgreSql("postgres"), "-D", _process.DataDirectory, "-p", $"{Port}"]
        );

    /// <summary>Shuts it down cleanly, without waiting for its clients.</summary>
    public Task StopAsync() => _process.StopAsync();

    /// <summary>Sends SIGKILL to all its processes. What they had written stays, synced or not.</summary>
    public Task KillAsync() => _process.KillAsync();

    /// <summary>Sends SIGSTOP to all its processes. Connections stay open, and nothing answers.</summary>
    public void Freeze() => ProcessFamily.Freeze(ProcessId);

    public void Thaw() => ProcessFamily.Thaw(ProcessId);

    /// <summary>Starts a copy that follows this server. The caller disposes of it.</summary>
    /// <param name="synchronous">Whether commits on this server wait, from now on, until the copy has them.</param>
    public async Task<PostgreSqlServer> StartStandbyAsync(bool synchronous)
    {
        var name = $"standby_{Guid.NewGuid():N}";
        var standby = await CreateAsync(_parentDirectory, data => CopyForStandbyAsync(data, name));
        try
        {
            await UntilStreamingAsync(name, "async");
            if (synchronous)
            {
                await MakeSynchronousAsync(name);
            }

            return standby;
        }
        catch
        {
            await standby.DisposeAsync();
            throw;
        }
    }

    /// <summary>Makes this standby a primary, and returns once it takes writes.</summary>
    public async Task PromoteAsync()
    {
        if (!await Sql.ScalarAsync<bool>(ConnectionString(), "SELECT pg_promote(wait => true, wait_seconds => 100)"))
        {
            throw new TimeoutException($"The standby did not become a primary. Its log:\n{Log}");
        }
    }

    /// <summary>Runs pg_dump, and returns the path of the dump. The file lasts as long as this object.</summary>
    public async Task<string> DumpAsync(string database)
    {
        var dump = _process.PathOf($"{Guid.NewGuid():N}.dump");
        string[] options = ["--format=custom", "--compress=0", "--no-sync", $"--file={dump}", $"--dbname={database}"];
        await Programs.RunAsync([Programs.PostgreSql("pg_dump"), .. ClientArguments, .. options]);
        return dump;
    }

    /// <summary>Replaces what a database has with what is in the dump, in one transaction.</summary>
    public Task RestoreAsync(string dump, string database)
    {
        string[] options = ["--clean", "--if-exists", "--single-transaction", $"--dbname={database}"];
        return Programs.RunAsync([Programs.PostgreSql("pg_restore"), .. ClientArguments, .. options, dump]);
    }

    /// <summary>Returns the superuser's connection string for the new database.</summary>
    public async Task<string> RestoreIntoNewDatabaseAsync(string dump, string database)
    {
        var connectionString = await CreateDatabaseAsync(database);
        await RestoreAsync(dump, database);
        return connectionString;
    }

    public ValueTask DisposeAsync() => _process.DisposeAsync();

    private static async Task<PostgreSqlServer> CreateAsync(string? parentDirectory, Func<string, Task> fillDirectory)
    {
        var server = new PostgreSqlServer(parentDirectory);
        try
        {
            await ServerUser.CreateDirectoryAsync(server._process.DataDirectory);
            await fillDirectory(server._process.DataDirectory);
            await server.StartAsync();
            return server;
        }
        catch
        {
            await server.DisposeAsync();
            throw;
        }
    }

    // Copying one template would be faster, but would give unrelated servers the same system identifier.
    private static async Task InitializeAsync(string data, string[] settings)
    {
        string[] options = ["--no-sync", "--encoding=UTF8", "--locale=C", $"--username={Superuser}"];
        await Programs.RunAsync(ServerUser.Command([Programs.PostgreSql("initdb"), .. options, data]));
        await File.WriteAllLinesAsync(Path.Combine(data, "pg_hba.conf"), [Authentication]);
        await File.AppendAllLinesAsync(Path.Combine(data, "postgresql.conf"), [.. BaseSettings, .. settings]);
    }

    private async Task CopyForStandbyAsync(string data, string name)
    {
        string[] options =
        [
            "--checkpoint=fast",
            "--no-sync",
            "--no-manifest",
            "--write-recovery-conf",
            $"--dbname=application_name={name}",
            $"--pgdata={data}",
        ];
        await Programs.RunAsync(
            ServerUser.Command([Programs.PostgreSql("pg_basebackup"), .. ClientArguments, .. options])
        );

        // Once promoted, the copy must not wait for a standby of the old primary.
        await File.AppendAllLinesAsync(Path.Combine(data, "postgresql.auto.conf"), ["synchronous_standby_names = ''"]);
    }

    private async Task MakeSynchronousAsync(string name)
    {
        await ExecuteAsync($"ALTER SYSTEM SET synchronous_standby_names = {Sql.Literal(name)}");
        await ExecuteAsync("SELECT pg_reload_conf()");
        await UntilStreamingAsync(name, "sync");

        // Commits start to wait only when the checkpointer has read the new setting, as it does before a checkpoint.
        await ExecuteAsync("CHECKPOINT");
    }

    private Task UntilStreamingAsync(string name, string syncState)
    {
        const string IsStreaming = """
            SELECT count(*) = 1 FROM pg_stat_replication
            WHERE application_name = $1 AND state = 'streaming' AND sync_state = $2
            """;
        return Wait.UntilAsync($"the standby to stream as {syncState}", () =>
            Sql.ScalarAsync<bool>(ConnectionString(), IsStreaming, name, syncState)
        );
    }

    private Task<int> ExecuteAsync(string sql) => Sql.ExecuteAsync(ConnectionString(), sql);
}
