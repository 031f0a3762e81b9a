using System.Diagnostics;
using F2.Benchmarks.Harness;
using F2.TestServers;
using Npgsql;

namespace F2.Benchmarks.PostgreSql;

/// <summary>The databases on one server: one for each provider and number of keys, loaded at first use.</summary>
/// <param name="server">The server.</param>
/// <param name="suite">The run that they are for.</param>
/// <param name="adoNetScripts">What makes the ADO.NET provider's tables, if that provider runs.</param>
internal sealed class Databases(PostgreSqlServer server, Suite suite, string? adoNetScripts)
{
    private readonly Dictionary<(string System, int Keys), Provider> _loaded = [];

    /// <summary>Starts a server that syncs every commit.</summary>
    public static Task<PostgreSqlServer> StartServerAsync(Suite suite, string[] settings)
    {
        if (!Programs.HasPostgreSql)
        {
            throw new BenchmarkException("This suite needs PostgreSQL on Linux. On Debian, install postgresql.");
        }

        return PostgreSqlServer.CreateAsync(["fsync = on", "synchronous_commit = on", .. settings], suite.Scratch.Path);
    }

    /// <summary>
    /// Has a new server make the files of its WAL, which it then reuses, as one that has run for a while does. A commit
    /// that has to make a file first waits for tens of milliseconds.
    /// </summary>
    public static async Task CreateWalFilesAsync(PostgreSqlServer server, int files)
    {
        const string StartNextFile = "SELECT pg_logical_emit_message(false, 'benchmark', ''), pg_switch_wal()";
        for (var file = 0; file < files; file++)
        {
            await Sql.ExecuteAsync(server.ConnectionString(), StartNextFile);
        }

        await Sql.ExecuteAsync(server.ConnectionString(), "CHECKPOINT");
    }

    /// <summary>The median time of a statement that does nothing.</summary>
    public static async Task<TimeSpan> MeasureRoundTripAsync(string connectionString)
    {
        await using var connection = new NpgsqlConnection(connectionString);
        await connection.OpenAsync();
        await using var command = new NpgsqlCommand("SELECT 1", connection);
        var times = new TimeSpan[101];
        for (var index = 0; index < times.Length; index++)
        {
            var start = Stopwatch.GetTimestamp();
            await command.ExecuteScalarAsync();
            times[index] = Stopwatch.GetElapsedTime(start);
        }

        return times.Order().ElementAt(times.Length / 2);
    }

    /// <summary>The rate of one prepared INSERT, which is the least that any provider does for a write.</summary>
    public static async Task<double> MeasureBareCommitsAsync(string connectionString, TimeSpan length)
    {
        await Sql.ExecuteAsync(connectionString, "CREATE TABLE IF NOT EXISTS bare (value bytea)");
        await using var connection = new NpgsqlConnection(connectionString);
        await connection.OpenAsync();
        await using var command = new NpgsqlCommand("INSERT INTO bare VALUES ($1)", connection);
        command.Parameters.Add(new NpgsqlParameter { Value = new byte[Values.Bytes] });
        await command.PrepareAsync();

        var clock = Stopwatch.StartNew();
        var commits = 0;
        for (; clock.Elapsed < length; commits++)
        {
            await command.ExecuteNonQueryAsync();
        }

        return commits / clock.Elapsed.TotalSeconds;
    }

    /// <summary>Vacuums and takes a checkpoint after a run, so that the next run does not pay for that.</summary>
    public static async Task TidyAsync(Provider provider)
    {
        await Sql.ExecuteAsync(provider.ConnectionString, "VACUUM (ANALYZE)");
        await Sql.ExecuteAsync(provider.ConnectionString, "CHECKPOINT");
    }

    public async Task<Provider> GetAsync(string system, int keys)
    {
        if (_loaded.TryGetValue((system, keys), out var loaded))
        {
            return loaded;
        }

        Console.Error.WriteLine($"Loading {keys:N0} keys for {system}");
        var connectionString = await server.CreateDatabaseAsync($"benchmark_{_loaded.Count}");
        var provider = new Provider(system, connectionString, suite.Scratch["silo"]);
        if (!provider.IsF2)
        {
            await Sql.ExecuteAsync(connectionString, adoNetScripts!);
        }

        await Worker.RunAsync(new LoadJob(provider, keys), suite.Cancellation);
        await TidyAsync(provider);
        _loaded[(system, keys)] = provider;
        return provider;
    }
}
