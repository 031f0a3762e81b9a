using System.IO.Compression;
using F2.TestProcess;
using F2.Tool;

namespace F2.Orleans.Tests.Tool;

/// <summary>
/// The verbs, on the released fixture: a store that was not closed, with state in every tier and in its journal.
/// </summary>
public sealed class VerbTests : IDisposable
{
    private static readonly string[] Verbs = [.. Cli.CreateVerbs().Select(verb => verb.Name)];

    private readonly TempDirectory _root = new();
    private readonly string _store;
    private readonly string[] _etags;

    public VerbTests()
    {
        ZipFile.ExtractToDirectory(
            Path.Combine(ChildProcess.RepositoryRoot, "tests/F2.Orleans.Tests/Fixtures/format-1.zip"),
            _store = _root["mes données"]
        );
        _etags =
        [
            .. File.ReadAllLines(Path.Combine(_store, Fixture.Contents))
                .Select(line => line.Split(' ')[2])
                .Where(etag => etag != ""),
        ];
    }

    public void Dispose() => _root.Dispose();

    [Fact]
    public async Task The_verbs_that_read_see_the_journal_and_change_nothing()
    {
        var before = TempDirectory.Fingerprint(_store);

        Assert.True(
            (await ToolRun.OkAsync("info", _store, "--json")).Json.GetProperty("journaledWrites").GetInt32() > 90
        );
        Assert.Contains("a store that was not closed", (await ToolRun.OkAsync("info", _store)).Output);
        Assert.Equal(
            $"No damage. {_etags.Length} states can be read.\n",
            (await ToolRun.OkAsync("verify", _store)).Output
        );
        Assert.Equal(
            _etags.Order(),
            (await ToolRun.OkAsync("list", _store, "--type", "tally")).Lines.Select(line => line.Split('\t')[3]).Order()
        );
        Assert.Empty((await ToolRun.OkAsync("list", _store, "--type", "tall")).Output);
        Assert.Equal(_etags.Length, (await ToolRun.OkAsync("list", _store, "--json")).Lines.Length);
        Assert.Contains("  \"Count\": 3,", (await ToolRun.OkAsync("get", _store, "tally/118")).Lines);
        Assert.Equal(
            3,
            (await ToolRun.OkAsync("get", _store, "tally/118", "--state", "tally", "--json"))
                .Json.GetProperty("json")
                .GetProperty("Count")
                .GetInt32()
        );
        (await ToolRun.OfAsync("get", _store, "tally/FFF")).AssertFailed(4, "has no state here");
        Assert.Equal(_etags.Length, (await ToolRun.ExportAsync(_store)).Length);
        await ToolRun.OkAsync("backup", _store, _root["backup"]);
        await ToolRun.OkAsync("salvage", _store, _root["salvaged"]);

        Assert.Equal(before, TempDirectory.Fingerprint(_store));
    }

    [Fact]
    public void Every_released_verb_is_still_there()
    {
        string[] released =
        [
            "info",
            "verify",
            "list",
            "get",
            "export",
            "import",
            "compact",
            "backup",
            "restore",
            "salvage",
        ];

        Assert.Empty(released.Except(Verbs));
    }

    [Fact]
    public async Task Backup_restore_salvage_and_compact_keep_every_state_and_ETag()
    {
        var expected = await ToolRun.ExportAsync(_store);

        var first = (await ToolRun.OkAsync("backup", _store, _root["backup"], "--json")).Json;
        await ToolRun.OkAsync("restore", _root["restored"], _root["backup"]);
        await ToolRun.OkAsync("salvage", _store, _root["salvaged"]);
        var sizes = (await ToolRun.OkAsync("compact", _store, "--json")).Json;
        await ToolRun.OkAsync("backup", _store, _root["backup"]);
        var unchanged = (await ToolRun.OkAsync("backup", _store, _root["backup"], "--json")).Json;

        Assert.True(sizes.GetProperty("bytesAfter").GetInt64() < sizes.GetProperty("bytesBefore").GetInt64());
        Assert.True(unchanged.GetProperty("copiedBytes").GetInt64() < first.GetProperty("copiedBytes").GetInt64() / 20);
        Assert.Contains("a backup from", (await ToolRun.OkAsync("info", _root["backup"])).Output);
        foreach (var directory in new[] { _store, _root["backup"], _root["restored"], _root["salvaged"] })
        {
            Assert.Equal(expected, await ToolRun.ExportAsync(directory));
        }
    }

    [Fact]
    public async Task A_backup_from_before_a_salvage_refuses_the_salvaged_store_and_says_why()
    {
        await ToolRun.OkAsync("backup", _store, _root["backup"]);
        await ToolRun.OkAsync("salvage", _store, _root["salvaged"]);

        var refused = await ToolRun.OfAsync("backup", _root["salvaged"], _root["backup"]);

        refused.AssertFailed(1, "rebuilt by a salvage");
    }

    [Theory]
    [InlineData("cold-", false)]
    [InlineData("cold-", true)]
    [InlineData("hot-", false)]
    [InlineData("chunks-", false)]
    [InlineData("chunks-", true)]
    public async Task Verify_names_the_damage_and_salvage_copies_all_else_into_a_store_that_serves(
        string family,
        bool withOlderValues
    )
    {
        var expected = await ToolRun.ExportAsync(_store);
        var file = Directory.GetFiles(_store, $"{family}*").Single();
        var bytes = await File.ReadAllBytesAsync(file);
        for (var offset = bytes.Length - 100; offset > 0; offset -= family == "chunks-" ? 700 : 3001)
        {
            bytes[offset] ^= 4;
        }

        await File.WriteAllBytesAsync(file, bytes);
        var before = TempDirectory.Fingerprint(_store);

        var verify = await ToolRun.OfAsync("verify", _store);
        var salvage = await ToolRun.OfAsync([
            "salvage",
            _store,
            _root["salvaged"],
            "--json",
            .. withOlderValues ? ["--older-values"] : Array.Empty<string>(),
        ]);

        Assert.Equal((3, 3), (verify.ExitCode, salvage.ExitCode));
        Assert.Contains($"of {Path.GetFileName(file)}", verify.Output);
        Assert.Contains("Lost: tally/", verify.Output);
        (await ToolRun.OfAsync("export", _store, _root["partial.jsonl"])).AssertFailed(3, "f2 salvage");
        Assert.Empty(Directory.GetFiles(_root.Path));
        Assert.Equal(before, TempDirectory.Fingerprint(_store));

        var lost = salvage
            .Json.GetProperty("lost")
            .EnumerateArray()
            .Where(entry => entry.TryGetProperty("type", out _))
            .Select(entry =>
                (
                    Key: $"\"key\":\"{entry.GetProperty("key")}\"",
                    HasOlder: entry.GetProperty("hasOlderValue").GetBoolean()
                )
            )
            .ToList();
        var salvaged = await ToolRun.ExportAsync(_root["salvaged"]);
        var missing = expected.Except(salvaged).ToList();
        Assert.InRange(
            missing.Count(line => !lost.Exists(entry => line.Contains(entry.Key, StringComparison.Ordinal))),
            0,
            missing.Count / 3
        );
        Assert.Equal(salvage.Json.GetProperty("readableStates").GetInt32(), expected.Intersect(salvaged).Count());
        Assert.Equal(withOlderValues ? lost.Count(entry => entry.HasOlder) : 0, salvaged.Except(expected).Count());
        await ToolRun.OkAsync("verify", _root["salvaged"]);
        await using var silo = await TestSilo.StartAsync(_root["salvaged"]);
        Assert.Equal(salvaged.Length, await silo.Storage.ListStatesAsync().CountAsync());
    }

    [Fact]
    public async Task Every_verb_says_that_a_directory_is_in_use_or_holds_no_store()
    {
        await File.WriteAllTextAsync(_root["in.jsonl"], "");
        await using var silo = await TestSilo.StartAsync(_store);

        foreach (var verb in Verbs.Except(["restore", "schema"]))
        {
            string[] rest = verb switch
            {
                "get" => ["tally/1"],
                "import" => [_root["in.jsonl"]],
                "backup" or "salvage" => [_root["target"]],
                _ => [],
            };
            (await ToolRun.OfAsync([verb, _store, .. rest])).AssertFailed(5, "Stop its silo first");
            if (verb != "import")
            {
                (await ToolRun.OfAsync([verb, _root.Path, .. rest])).AssertFailed(
                    4,
                    $"Name one of those below it: '{_store}'"
                );
                (await ToolRun.OfAsync([verb, _root["missing"], .. rest])).AssertFailed(4, "There is no directory");
            }
        }

        Assert.Equal([_root["in.jsonl"], _store], Directory.GetFileSystemEntries(_root.Path).Order());
    }

    [Fact]
    public async Task A_mistaken_command_changes_nothing_and_says_what_to_do()
    {
        await ToolRun.OkAsync("backup", _store, _root["backup"]);
        await File.WriteAllTextAsync(_root["precious.txt"], "precious");
        var before = TempDirectory.Fingerprint(_root.Path);

        (await ToolRun.OfAsync("lsit", _store)).AssertFailed(2, "f2 --help");
        (await ToolRun.OfAsync("get", _store)).AssertFailed(2, "f2 get --help");
        (await ToolRun.OfAsync("get", _store, "tally")).AssertFailed(2, "TYPE/KEY");
        (await ToolRun.OfAsync("export", _store, "--jsno")).AssertFailed(2, "'--jsno' is neither");
        (await ToolRun.OfAsync("export", _store, _root["precious.txt"])).AssertFailed(2, "--force");
        (await ToolRun.OfAsync("restore", _root["backup"], _root["new"])).AssertFailed(
            2,
            "The data directory comes first"
        );
        (await ToolRun.OfAsync("restore", _store, _root["backup"])).AssertFailed(1, "is not empty");
        (await ToolRun.OfAsync("salvage", _store, _root.Path)).AssertFailed(1, "is not empty");
        (await ToolRun.OfAsync("compact", _root["backup"])).AssertFailed(1, "is a backup, not a store");

        Assert.Equal(before, TempDirectory.Fingerprint(_root.Path));
    }

    [Fact]
    public async Task Stored_text_cannot_steer_a_terminal_or_forge_a_line()
    {
        await ToolRun.WithInputAsync(
            """{"service":"s\u001b","type":"t","key":"a\u001b[2J\nb\tc","state":"\u009b\u202e","text":"\u007f\u009b"}""".Utf8(),
            "import",
            _root["hostile"],
            "-"
        );

        var listed = Assert.Single((await ToolRun.OkAsync("list", _root["hostile"])).Lines);
        var shown = (await ToolRun.OkAsync("get", _root["hostile"], "t/a\u001b[2J\nb\tc")).Lines.Concat(
            (await ToolRun.OkAsync("info", _root["hostile"])).Lines
        );

        Assert.Equal([@"t/a\u001b[2J\u000ab\u0009c", @"\u009b\u202e"], listed.Split('\t')[..2]);
        Assert.DoesNotContain(string.Concat(shown), char.IsControl);
    }

    [Fact]
    public async Task The_program_has_help_with_examples_for_every_verb_and_returns_its_exit_code()
    {
        using var help = new ChildProcess("src/F2.Tool", []);
        using var missing = new ChildProcess("src/F2.Tool", ["info", _root["missing"]]);
        var (exitCode, output, _) = await help.WaitAsync();

        Assert.Equal((0, 4), (exitCode, (await missing.WaitAsync()).ExitCode));
        Assert.Contains("Exit codes:", output);
        foreach (var verb in Verbs)
        {
            Assert.Contains(verb == "schema" ? "  schema " : $"  {verb} <directory>", output);
            Assert.Matches($"(?s)--json.*Examples:.*f2 {verb} ", (await ToolRun.OkAsync(verb, "--help")).Output);
        }
    }
}
