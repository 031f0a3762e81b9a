using System.Diagnostics;
using System.Globalization;
using System.Net;
using System.Net.Sockets;
using F2.Benchmarks.Harness;
using Microsoft.Data.Sqlite;
using Npgsql;

namespace F2.Benchmarks.Silos;

/// <summary>A peer's storage, made in a scratch folder with full durability. A server listens on loopback, and stops on disposal.</summary>
internal sealed class Server(string location, Process? process = null, Func<Task>? stop = null) : IAsyncDisposable
{
    /// <summary>PostgreSQL with a faster compression than its default.</summary>
    public const string PostgresWithLz4 = "PostgreSQL, lz4";

    private const string UseLz4 = "ALTER TABLE OrleansStorage ALTER COLUMN PayloadBinary SET COMPRESSION lz4";

    public string Location => location;

    public int? ProcessId => process?.Id;

    /// <exception cref="BenchmarkException">Something that the system needs is missing. The message says what.</exception>
    public static Task<Server> StartAsync(string system, string directory, DirectoryInfo? schemas) =>
        system switch
        {
            "Redis" => StartRedisAsync(directory),
            "PostgreSQL" => StartPostgresAsync(directory, ReadSchema(schemas, "PostgreSQL")),
            PostgresWithLz4 => StartPostgresAsync(directory, $"{ReadSchema(schemas, "PostgreSQL")};\n{UseLz4}"),
            "SQLite" => Task.FromResult(CreateSqlite(directory, ReadSchema(schemas, "Sqlite"))),
            _ => Task.FromResult(new Server(directory)),
        };

    public static Dictionary<string, double> DiskBytes(int? serverId)
    {
        var all = Family(serverId).Select(Meter.DiskBytesOf).ToList();
        return new()
        {
            ["disk read"] = all.Sum(bytes => bytes.Read),
            ["disk written"] = all.Sum(bytes => bytes.Written),
        };
    }

    /// <summary>The server's memory now, with pages that its processes share counted once.</summary>
    public static double MemoryMib(int? serverId) =>
        Family(serverId)
            .SelectMany(id => Words($"/proc/{id}/smaps_rollup").SkipWhile(word => word != "Pss:").Skip(1).Take(1))
            .Sum(kib => double.Parse(kib, CultureInfo.InvariantCulture)) / 1024;

    /// <exception cref="BenchmarkException">The folder lacks one of Orleans' scripts.</exception>
    public static string ReadSchema(DirectoryInfo? schemas, string database)
    {
        string[] reminders = database == "PostgreSQL" ? ["PostgreSQL-Reminders.sql"] : [];
        string[] names = [$"{database}-Main.sql", $"{database}-Persistence.sql", .. reminders];
        return string.Join(
            '\n',
            names.Select(name =>
                schemas?.EnumerateFiles(name, SearchOption.AllDirectories).MinBy(file => file.FullName.Length)
                    is { } script
                    ? File.ReadAllText(script.FullName)
                    : throw new BenchmarkException(
                        $"it needs Orleans' {name}. Pass the folder src/AdoNet of Orleans' source as --schemas."
                    )
            )
        );
    }

    public async ValueTask DisposeAsync()
    {
        if (process is not null)
        {
            await (stop?.Invoke() ?? Task.CompletedTask);
            process.Kill(entireProcessTree: true);
            await process.WaitForExitAsync();
            process.Dispose();
        }
    }

    private static IEnumerable<int> Family(int? id) =>
        id is null
            ? []
            : Words($"/proc/{id}/task/{id}/children")
                .SelectMany(child => Family(int.Parse(child, CultureInfo.InvariantCulture)))
                .Append(id.Value);

    private static string[] Words(string path)
    {
        try
        {
            return File.ReadAllText(path).Split([' ', '\n'], StringSplitOptions.RemoveEmptyEntries);
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    private static string Find(string program, string package)
    {
        var versions = Directory.Exists("/usr/lib/postgresql")
            ? Directory.GetDirectories("/usr/lib/postgresql").Select(version => Path.Combine(version, "bin"))
            : [];
        return (Environment.GetEnvironmentVariable("PATH") ?? "")
            .Split(Path.PathSeparator)
            .Concat(versions)
            .Select(folder => Path.Combine(folder, program))
            .FirstOrDefault(File.Exists)
            ?? throw new BenchmarkException($"{program} is not installed. On Debian, install the package {package}.");
    }

    private static Process Start(params string[] command)
    {
        var process = Process.Start(
            new ProcessStartInfo(command[0], command[1..])
            {
                RedirectStandardOutput = true,
                RedirectStandardError = true,
                WorkingDirectory = "/",
            }
        )!;
        process.BeginOutputReadLine();
        process.BeginErrorReadLine();
        return process;
    }

    private static async Task RunAsync(params string[] command)
    {
        using var process = Start(command);
        await process.WaitForExitAsync();
        if (process.ExitCode != 0)
        {
            throw new BenchmarkException($"'{string.Join(' ', command)}' failed.");
        }
    }

    private static async Task<Server> WhenReadyAsync(Server server, Func<Task> connect)
    {
        for (var attempt = 0; ; attempt++)
        {
            try
            {
                await connect();
                return server;
            }
            catch (Exception exception)
                when (attempt < 300 && exception is SocketException or NpgsqlException { IsTransient: true })
            {
                await Task.Delay(100);
            }
            catch
            {
                await server.DisposeAsync();
                throw;
            }
        }
    }

    private static Task<Server> StartRedisAsync(string directory)
    {
        var port = SiloHost.FreePort();
        var process = Start(
            Find("redis-server", "redis-server"),
            "--bind",
            "127.0.0.1",
            "--port",
            $"{port}",
            "--dir",
            Directory.CreateDirectory(directory).FullName,
            "--appendonly",
            "yes",
            "--appendfsync",
            "always",
            "--save",
            ""
        );
        return WhenReadyAsync(new Server($"127.0.0.1:{port}", process), async () =>
        {
            using var client = new TcpClient();
            await client.ConnectAsync(IPAddress.Loopback, port);
        });
    }

    private static async Task<Server> StartPostgresAsync(string directory, string schema)
    {
        // PostgreSQL refuses to run as root.
        string[] asUser = Environment.IsPrivilegedProcess
            ? ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
            : [];
        var (initdb, port) = (Find("initdb", "postgresql"), SiloHost.FreePort());
        Directory.CreateDirectory(directory);
        await (asUser.Length > 0 ? RunAsync("chown", "postgres", directory) : Task.CompletedTask);
        await RunAsync([.. asUser, initdb, "--no-sync", "-A", "trust", "-U", "postgres", "-D", directory]);
        var process = Start([
            .. asUser,
            Find("postgres", "postgresql"),
            "-D",
            directory,
            "-h",
            "127.0.0.1",
            "-p",
            $"{port}",
            "-k",
            "",
            "-c",
            "shared_buffers=512MB",
            "-c",
            "max_wal_size=4GB",
        ]);

        var location =
            $"Host=127.0.0.1;Port={port};Username=postgres;Maximum Pool Size=32;Max Auto Prepare=16;No Reset On Close=true;Timeout=60;SSL Mode=Disable;GSS Encryption Mode=Disable";
        var server = new Server(location, process, () =>
            RunAsync([.. asUser, Find("pg_ctl", "postgresql"), "stop", "-D", directory, "-m", "immediate"])
        );
        return await WhenReadyAsync(server, async () =>
        {
            await using var source = NpgsqlDataSource.Create(location);
            await using var command = source.CreateCommand(schema);
            try
            {
                await command.ExecuteNonQueryAsync();
            }
            catch (PostgresException refusal) when (!refusal.IsTransient)
            {
                throw new BenchmarkException($"the server refused its schema: {refusal.MessageText}.");
            }
        });
    }

    private static Server CreateSqlite(string directory, string schema)
    {
        var location = new SqliteConnectionStringBuilder
        {
            DataSource = Path.Combine(Directory.CreateDirectory(directory).FullName, "state.db"),
        }.ToString();
        using var connection = new SqliteConnection($"{location};Pooling=false");
        connection.Open();
        using var command = new SqliteCommand($"PRAGMA journal_mode=WAL; {schema}", connection);
        command.ExecuteNonQuery();

        // The provider sets no pragmas, so durability rests on the library's default.
        using var check = new SqliteCommand("PRAGMA synchronous", connection);
        return check.ExecuteScalar() is 2L
            ? new Server(location)
            : throw new BenchmarkException("this build of SQLite does not default to synchronous=FULL.");
    }
}
