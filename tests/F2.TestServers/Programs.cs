using System.Diagnostics;
using System.Globalization;

namespace F2.TestServers;

/// <summary>Finds and runs the programs of PostgreSQL and PgBouncer.</summary>
public static class Programs
{
    /// <summary>The variable that names the folder of PostgreSQL's programs, to choose among versions.</summary>
    public const string FolderVariable = "F2_TEST_POSTGRES_BIN";

    private const string DebianVersions = "/usr/lib/postgresql";

    private static readonly string? PostgreSqlFolder = Path.GetDirectoryName(Find("initdb", PostgreSqlFolders()));
    private static readonly string? PgBouncerPath = Find("pgbouncer", [.. SearchPath(), "/usr/sbin"]);

    public static bool HasPostgreSql => PostgreSqlFolder is not null;

    public static bool HasPgBouncer => PgBouncerPath is not null;

    internal static string PgBouncer => PgBouncerPath ?? throw NotInstalled("pgbouncer", package: "pgbouncer");

    internal static string PostgreSql(string program) =>
        Path.Combine(PostgreSqlFolder ?? throw NotInstalled(program, package: "postgresql"), program);

    /// <summary>Starts a program whose standard streams are all pipes, so that it holds none of ours open.</summary>
    internal static Process Start(params string[] command)
    {
        var start = new ProcessStartInfo(command[0], command[1..])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = "/",
        };

        // Variables such as PGHOSTADDR and PGSERVICE could send a program to the developer's own server.
        var inherited = start.Environment.Keys.Where(name => name.StartsWith("PG", StringComparison.Ordinal));
        foreach (var name in inherited.ToList())
        {
            start.Environment.Remove(name);
        }

        return Process.Start(start)!;
    }

    /// <summary>Runs a program to its end, and throws with its output if it fails.</summary>
    internal static async Task RunAsync(params string[] command)
    {
        using var process = Start(command);
        process.StandardInput.Close();
        var output = await Task.WhenAll(
            process.StandardOutput.ReadToEndAsync(),
            process.StandardError.ReadToEndAsync()
        );
        await process.WaitForExitAsync();
        if (process.ExitCode != 0)
        {
            throw new InvalidOperationException(
                $"'{string.Join(' ', command)}' ended with code {process.ExitCode}:\n{string.Concat(output)}"
            );
        }
    }

    // Servers are watched and signalled through /proc, which only Linux has.
    private static string? Find(string program, IEnumerable<string> folders)
    {
        if (!OperatingSystem.IsLinux())
        {
            return null;
        }

        var path = folders.Select(folder => Path.Combine(folder, program)).FirstOrDefault(File.Exists);
        if (path is null)
        {
            return null;
        }

        // The other programs are beside the file itself, and not always beside a link to it.
        return File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? path;
    }

    private static string[] PostgreSqlFolders()
    {
        if (Environment.GetEnvironmentVariable(FolderVariable) is { Length: > 0 } chosen)
        {
            return [chosen];
        }

        var versions = Directory.Exists(DebianVersions) ? Directory.GetDirectories(DebianVersions) : [];
        var newestFirst = versions.OrderByDescending(VersionOf).Select(version => Path.Combine(version, "bin"));
        return [.. SearchPath(), .. newestFirst];
    }

    private static double VersionOf(string folder) =>
        double.TryParse(Path.GetFileName(folder), CultureInfo.InvariantCulture, out var version) ? version : 0;

    private static string[] SearchPath() =>
        (Environment.GetEnvironmentVariable("PATH") ?? "").Split(
            Path.PathSeparator,
            StringSplitOptions.RemoveEmptyEntries
        );

    private static FileNotFoundException NotInstalled(string program, string package) =>
        new($"{program} was not found. It needs Linux. On Debian, install the package {package}.");
}
