using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Processes;

/// <summary>That each benchmark runs and reads right values. Nothing here looks at a speed.</summary>
public sealed class BenchmarkTests : IDisposable
{
    private readonly TempDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Theory]
    [InlineData(
        "silo --only writes serverless --systems F2 SQLite Bare",
        "silo-writes",
        "| one writer | F2 |",
        "SQLite was left out: it needs Orleans' Sqlite-Main.sql"
    )]
    [InlineData("silo --only documents --systems F2", "silo-documents", "| writes that change a line | F2 |")]
    [InlineData(
        "silo --only reminders orchestrations sessions flood --systems F2",
        "silo-reminders",
        "| load all | F2 |"
    )]
    [InlineData("silo --only cluster --systems F2", "silo-cluster", "| grain calls that write | F2 |", "moved MiB/s")]
    [InlineData(
        "engine --only workloads cold --workloads W F D Prefix-Dist",
        "engine-workloads",
        "| YCSB-F | FASTER |",
        "| MixGraph Prefix-Dist | RocksDB |"
    )]
    [InlineData("engine --only growth --rounds 1", "engine-growth", "| new keys, up to 20,000 | F2 |", "| scan | F2 |")]
    [InlineData(
        "engine --only steady --workloads W --systems F2 FASTER --records 10000",
        "engine-steady",
        "| YCSB-W | FASTER, compacting |",
        "| YCSB-W | FASTER, no compaction |",
        "| fewest rounds |"
    )]
    [InlineData("endurance --only create-and-delete", "endurance", "| create-and-delete", "recovery ms")]
    public async Task A_suite_writes_its_table_and_chart_and_leaves_no_files_behind(
        string command,
        string report,
        params string[] expected
    )
    {
        var (exitCode, _, errors) = await RunAsync([
            .. command.Split(' '),
            "--preset",
            "smoke",
            "--output",
            _directory["out"],
        ]);
        Assert.True(exitCode == 0, errors);
        Assert.All(expected, text => Assert.Contains(text, File.ReadAllText(_directory[$"out/{report}.md"])));
        Assert.Equal("svg", System.Xml.Linq.XDocument.Load(_directory[$"out/{report}.svg"]).Root!.Name.LocalName);
        Assert.Empty(Directory.EnumerateDirectories(_directory.Path, "f2-benchmark-*"));
    }

    [PostgreSqlFact]
    public async Task The_PostgreSQL_suite_gives_its_rows_and_targets_and_says_which_provider_it_left_out()
    {
        var report = await RunOverPostgreSqlAsync("postgresql", "--only", "activations", "read-write-delayed");

        Assert.Contains("| activations on a new silo | F2 |", report);
        Assert.Contains("| read, then write, with delay | F2 |", report);
        Assert.Contains("Target for activations on a new silo: 3 times.", report);
        Assert.Contains("ADO.NET was left out: it needs Orleans' PostgreSQL-Main.sql", report);
    }

    [PostgreSqlFact]
    public async Task Sustained_writes_stay_within_the_cap_and_a_new_silo_reads_them_all()
    {
        var report = await RunOverPostgreSqlAsync("postgresql-sustained", "--rate", "500");

        Assert.Contains("| last third | F2 |", report);
        Assert.Contains("read the last acknowledged write of all", report);
        Assert.Contains("The directory stayed within its cap.", report);
    }

    [Fact]
    public async Task A_trace_is_replayed_and_checked_and_a_bad_line_is_named()
    {
        await File.WriteAllTextAsync(
            _directory["trace.csv"],
            "version,time,op,size,lbn\r\n1,1,2a,512,7\r\n1,2,28,512,7\r\n\r\n1,3,28,512,8\r\n1,4,2A,69632,7\r\n",
            System.Text.Encoding.Unicode
        );
        Assert.Matches(
            "(?s)Replayed 4 requests, 2 of them writes.*checked 2 keys, 1 of them written.*Every read was right",
            (await RunAsync(["trace", _directory["trace.csv"]])).Output
        );

        await File.WriteAllTextAsync(_directory["trace.csv"], "op,size,lbn\n2a,512,7\n2a,1.5k,7\n");
        var (exitCode, _, errors) = await RunAsync(["trace", _directory["trace.csv"]]);
        Assert.Equal(1, exitCode);
        Assert.Contains("line 3: size is '1.5k'", errors);
    }

    /// <summary>Returns the suite's report.</summary>
    private async Task<string> RunOverPostgreSqlAsync(string suite, params string[] options)
    {
        if (OperatingSystem.IsLinux())
        {
            // Under root, the server runs as another user, who must reach its directory in this one.
            var mode = File.GetUnixFileMode(_directory.Path);
            File.SetUnixFileMode(_directory.Path, mode | UnixFileMode.OtherExecute);
        }

        string[] arguments = [suite, .. options, "--preset", "smoke", "--output", _directory["out"]];
        var (exitCode, _, errors) = await RunAsync(arguments);

        Assert.True(exitCode == 0, errors);
        Assert.Empty(Directory.EnumerateDirectories(_directory.Path, "f2-benchmark-*"));
        return await File.ReadAllTextAsync(_directory[$"out/{suite}.md"]);
    }

    private async Task<(int ExitCode, string Output, string Errors)> RunAsync(string[] arguments)
    {
        // The processes are too short-lived to gain from compiling their code a second time.
        using var benchmark = new ChildProcess(
            "benchmarks/F2.Benchmarks",
            [.. arguments, "--scratch", _directory.Path],
            ("DOTNET_TC_CallCountThreshold", "FFFF")
        );
        return await benchmark.WaitAsync();
    }
}
