using System.Diagnostics;
using Npgsql;

namespace F2.TestServers;

/// <summary>
/// A server's process, port and temporary directory. None of them outlives this process, even if it is killed.
/// </summary>
internal sealed class ServerProcess : IAsyncDisposable
{
    // The server records its own id before it runs, so there is no moment at which the watcher could miss it.
    private const string Launcher = """
        directory=$1
        shift
        echo $$ >"$directory/pid" && exec "$@" >>"$directory/log" 2>&1
        """;

    // Its input is a pipe from this process, so the read returns on disposal, or when this process ends in any way.
    // A killed PostgreSQL leaves a shared memory segment behind, whose id is on line 7 of its lock file.
    private const string Watcher = """
        directory=$1
        exec 2>/dev/null
        read -r _
        if read -r pid <"$directory/pid"; then
          kill -STOP "$pid"
          kill -KILL $(cat "/proc/$pid/task/$pid/children") "$pid"
        fi
        sed -n 7p "$directory/data/postmaster.pid" | { read -r _ segment && ipcrm -m "$segment"; }
        rm -rf "$directory" || { sleep 2; rm -rf "$directory"; }
        """;

    private readonly ReservedPort _port = ReservedPort.Take();
    private readonly string _directory;
    private readonly Process _watcher;
    private Process? _server;
    private bool _disposed;

    public ServerProcess(string? parentDirectory = null)
    {
        var parent = Path.GetFullPath(parentDirectory ?? Path.GetTempPath());
        _directory = Directory.CreateDirectory(Path.Combine(parent, $"f2-server-{Guid.NewGuid():N}")).FullName;

        // In a session of its own, the watcher survives Ctrl+C and a kill of this process's whole tree.
        _watcher = Programs.Start("setsid", "--fork", "sh", "-c", Watcher, "watcher", _directory);
    }

    public int Port => _port.Number;

    public int Id => _server?.Id ?? throw new InvalidOperationException("The server is not running. Start it first.");

    public string DataDirectory => PathOf("data");

    public string Log => File.Exists(PathOf("log")) ? File.ReadAllText(PathOf("log")) : "";

    public string PathOf(string name) => Path.Combine(_directory, name);

    /// <summary>Returns once the server answers a query on <paramref name="connectionString"/>.</summary>
    public async Task StartAsync(string connectionString, params string[] command)
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        if (_server is not null)
        {
            throw new InvalidOperationException("The server is running already. Stop or kill it first.");
        }

        _server = Programs.Start(["sh", "-c", Launcher, "launcher", _directory, .. ServerUser.Command(command)]);
        await Wait.UntilAsync($"{command[0]} to answer", () => AnswersAsync(connectionString));
    }

    public Task KillAsync()
    {
        ProcessFamily.Kill(Id);
        return ForgetAfterExitAsync();
    }

    public Task StopAsync()
    {
        ProcessFamily.Thaw(Id);
        ProcessFamily.Interrupt(Id);
        return ForgetAfterExitAsync();
    }

    public async ValueTask DisposeAsync()
    {
        if (_disposed)
        {
            return;
        }

        _disposed = true;
        if (_server is { HasExited: false })
        {
            await KillAsync();
        }

        File.Delete(PathOf("pid"));
        _watcher.StandardInput.Close();

        // The watcher is not our child, so the end of its output is the only sign that it has finished.
        await _watcher.StandardOutput.ReadToEndAsync();
        _watcher.Dispose();
        _port.Dispose();
    }

    private async Task<bool> AnswersAsync(string connectionString)
    {
        if (_server!.HasExited)
        {
            await ForgetAfterExitAsync();
            throw new InvalidOperationException($"The server ended as it started. Its log:\n{Log}");
        }

        try
        {
            await Sql.ExecuteAsync(connectionString, "SELECT 1");
            return true;
        }
        catch (NpgsqlException exception) when (exception.IsTransient)
        {
            return false;
        }
    }

    private async Task ForgetAfterExitAsync()
    {
        await _server!.WaitForExitAsync().WaitAsync(Wait.Patience);
        File.Delete(PathOf("pid"));
        _server.Dispose();
        _server = null;
    }
}
