using System.Diagnostics;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>A Redis on loopback, without files. It ends with this process, even if that is killed.</summary>
internal sealed class RedisServer : IDisposable
{
    private const string Program = "redis-server";

    // The input is a pipe from this process, so the read returns on disposal, or when this process ends.
    private const string Script = $"""
        {Program} --bind 127.0.0.1 --port "$1" --save "" --appendonly no &
        exec >/dev/null
        read -r _
        kill -KILL $!
        """;

    private readonly Process _shell;

    public RedisServer(int port)
    {
        Address = $"127.0.0.1:{port}";
        var start = new ProcessStartInfo("sh", ["-c", Script, "sh", $"{port}"])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        };
        _shell = Process.Start(start)!;
    }

    public static bool IsInstalled { get; } =
        (Environment.GetEnvironmentVariable("PATH") ?? "")
            .Split(Path.PathSeparator)
            .Any(folder => File.Exists(Path.Combine(folder, Program)));

    public string Address { get; }

    public async Task UntilReadyAsync()
    {
        var log = new List<string>();
        while (await _shell.StandardOutput.ReadLineAsync().WaitAsync(Gate.Patience) is { } line)
        {
            if (line.Contains("Ready to accept connections", StringComparison.Ordinal))
            {
                return;
            }

            log.Add(line);
        }

        throw new InvalidOperationException($"Redis ended as it started:\n{string.Join('\n', log)}");
    }

    public void Dispose()
    {
        _shell.StandardInput.Close();
        _shell.WaitForExit();
        _shell.Dispose();
    }
}
