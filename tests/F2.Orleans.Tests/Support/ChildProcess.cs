using System.Diagnostics;
using System.Reflection;

namespace F2.Orleans.Tests.Support;

/// <summary>Another project of the solution, run as a process that does not outlive its test.</summary>
internal sealed class ChildProcess : IDisposable
{
    private readonly Process _process;
    private readonly Task<string> _errors;

    public ChildProcess(string project, IEnumerable<string> arguments, params (string Name, string Value)[] environment)
    {
        var command = CommandOf(project);
        var start = new ProcessStartInfo(command[0], [.. command[1..], .. arguments])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            RedirectStandardInput = true,
        };
        Array.ForEach(environment, variable => start.Environment[variable.Name] = variable.Value);
        _process = Process.Start(start)!;
        _errors = _process.StandardError.ReadToEndAsync();
    }

    public static string RepositoryRoot { get; } =
        Path.GetFullPath(
            Environment.GetEnvironmentVariable("F2_REPOSITORY")
                ?? Path.Combine(AppContext.BaseDirectory, "../../../../..")
        );

    /// <summary>What starts a project. Published tests have no SDK, and find the programs beside them.</summary>
    public static string[] CommandOf(string project) =>
        Environment.GetEnvironmentVariable("F2_PUBLISHED") == "1"
            ? [Path.Combine(AppContext.BaseDirectory, $"{Path.GetFileName(project)}.exe")]
            : ["dotnet", PathOf(project)];

    public static ChildProcess TestProcess(params string[] arguments) => new("tests/F2.TestProcess", arguments);

    /// <summary>The next line, or null once the process has ended.</summary>
    public Task<string?> ReadLineAsync() => _process.StandardOutput.ReadLineAsync().WaitAsync(Gate.Patience);

    public async Task<string> ReadUntilAsync(string text)
    {
        while (await ReadLineAsync() is { } line)
        {
            if (line.Contains(text, StringComparison.Ordinal))
            {
                return line;
            }
        }

        throw new InvalidOperationException($"The process ended without printing '{text}'. {await _errors}");
    }

    public async Task<(int ExitCode, string Output, string Errors)> WaitAsync()
    {
        var output = await _process.StandardOutput.ReadToEndAsync().WaitAsync(Gate.Patience);
        await _process.WaitForExitAsync();
        return (_process.ExitCode, output, await _errors);
    }

    public Task WriteLineAsync(string line) => _process.StandardInput.WriteLineAsync(line);

    /// <summary>Stops or continues the whole process, as a frozen machine would.</summary>
    public async Task PauseAsync(bool pause)
    {
        using var kill = Process.Start("sh", ["-c", $"kill -{(pause ? "STOP" : "CONT")} {_process.Id}"]);
        await kill.WaitForExitAsync();
        Assert.Equal(0, kill.ExitCode);
    }

    /// <summary>The same as <c>kill -9</c>.</summary>
    public void Kill() => _process.Kill();

    public void Dispose()
    {
        _process.Kill(entireProcessTree: true);
        _process.WaitForExit();
        _process.Dispose();
    }

    private static string PathOf(string project) =>
        Path.Combine(
            RepositoryRoot,
            project,
            "bin",
            typeof(ChildProcess).Assembly.GetCustomAttribute<AssemblyConfigurationAttribute>()!.Configuration,
            "net10.0",
            $"{Path.GetFileName(project)}.dll"
        );
}
