using System.Text.Json;
using F2.Orleans.PostgreSql;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.Records;
using F2.Orleans.Tests.PostgreSql;
using F2.Orleans.Tests.PostgreSql.Moving;
using F2.Tool;

namespace F2.Orleans.Tests.Tool;

/// <summary>What the tool does for the PostgreSQL mode.</summary>
public sealed class PostgreSqlToolTests
{
    [PostgreSqlFact]
    public async Task An_export_has_the_writes_and_clears_that_a_crashed_silo_had_not_folded()
    {
        await using var rig = await MoveRig.CreateAsync();
        var longKey = new string('k', 5000);
        var node = await rig.StartAsync();
        var kept = await node.WriteAsync(longKey, "folded");
        await node.WriteAsync("changed", "folded");
        await node.WriteAsync("cleared", "folded");
        await node.Node.Rows.WaitUntilCurrentAsync(CancellationToken.None);

        rig.Cluster.Link = call => call.Calls("fold") ? throw new IOException("Lost.") : call.Deliver();
        await node.WriteAsync("changed", "first");
        var changed = await node.WriteAsync("changed", "second");
        var added = await node.WriteAsync("added", "new");
        await node.ClearAsync("cleared");
        await node.CrashAsync();
        var export = await ToolRun.OfAsync("export", "--postgres", rig.Database.ConnectionString);

        string[] expected =
        [
            $"added new {added.Version}",
            $"changed second {changed.Version}",
            $"{longKey} folded {kept.Version}",
        ];
        Assert.Equal(expected, StatesOf(export));
        Assert.Contains("Silos are running on this dataset, or have crashed", export.Errors);
    }

    [PostgreSqlFact]
    public async Task An_export_ignores_journal_entries_of_partitions_that_have_changed_hands_since()
    {
        await using var rig = await MoveRig.CreateAsync();
        var node = await rig.StartAsync();
        var current = await node.WriteAsync("a", "current");
        await node.StopAsync();

        // A session wrote the key at position 5, released the partition, and claimed it again at that position.
        var key = TestNode.KeyOf("a");
        Entry[] stale = [new(key, StoredValue.Of(ValueKind.Serialized, "stale"u8), Version: 1, DateTime.UtcNow)];
        var group = GroupFormat.Write(stale);
        var session = Guid.NewGuid();
        await rig.Database.ExecuteAsync("INSERT INTO f2.journal VALUES ($1, 5, $2)", session, group);
        string[] expected = [$"a current {current.Version}"];

        const string Claim = "UPDATE f2.partition SET owner = $1, since = $2 WHERE number = $3";
        await rig.Database.ExecuteAsync(Claim, session, 0, (GrainKey.PartitionOf(key) + 1) % GrainKey.PartitionCount);
        Assert.Equal(expected, await ExportAsync(rig));
        await rig.Database.ExecuteAsync(Claim, session, 5, GrainKey.PartitionOf(key));
        Assert.Equal(expected, await ExportAsync(rig));
        await rig.Database.ExecuteAsync(Claim, session, 4, GrainKey.PartitionOf(key));
        Assert.Equal(["a stale 1"], await ExportAsync(rig));
    }

    [PostgreSqlFact]
    public async Task An_export_names_the_datasets_if_it_cannot_tell_which_is_meant()
    {
        await using var rig = await MoveRig.CreateAsync();
        var variable = $"F2_TEST_{Guid.NewGuid():N}";
        Environment.SetEnvironmentVariable(variable, rig.Database.ConnectionString);
        rig.Schema = "grains";
        var node = await rig.StartAsync();
        await node.WriteAsync("a", "text");
        await node.StopAsync();
        await rig.Database.ExecuteAsync("SELECT grains.create_dataset(gen_random_uuid(), 'other', 'test', NULL)");
        string[] export = ["export", "--postgres-env", variable, "--schema", "grains"];

        (await ToolRun.OfAsync("export", "--postgres-env", variable)).AssertFailed(4, "add --schema");
        (await ToolRun.OfAsync(export)).AssertFailed(2, "service 'other', provider 'test'; service 'tests'");
        (await ToolRun.OfAsync([.. export, "--provider", "none"])).AssertFailed(4, "service 'tests', provider 'test'");
        (await ToolRun.OfAsync([.. export, "directory", "file"])).AssertFailed(2, "no directory");
        (await ToolRun.OfAsync("export")).AssertFailed(2, "Name a data directory");
        Assert.Single((await ToolRun.OkAsync([.. export, "--service", "tests"])).Lines);
        Assert.Empty((await ToolRun.OkAsync([.. export, "--service", "other"])).Lines);
    }

    [PostgreSqlFact]
    public async Task No_mistake_shows_a_password()
    {
        const string Password = "hunter2";
        await using var database = await TestDatabase.CreateAsync();
        var role = await database.CreateRoleAsync();
        role.Password = Password;
        var wrong = role.ConnectionString;
        var url = $"postgres://{role.Username}:{Password}@{role.Host}:{role.Port}/{role.Database}";
        string[][] commands =
        [
            ["export", "--postgres", wrong],
            ["export", $"--postgres={wrong}"],
            ["export", "--postgres", url],
            ["export", "--postgres", $"{wrong};{Password}"],
            ["export", "--postgres", wrong, "--postgres", wrong],
            ["export", "--postgres", database.ConnectionString, $"Password={Password}"],
            ["export", "--postgres", wrong, "a", "b", Password],
            ["export", "--postgres", database.ConnectionString, "--schema", wrong],
            ["export", "--postgres-env", wrong],
            ["export", "--postgress", wrong],
            ["export", $"--postgress={url}"],
            ["export", wrong],
            ["export", url],
            ["exprot", "--postgres", wrong],
            ["info", "--postgres", url],
            ["info", $"Host=/run/postgresql;PWD={Password}"],
            ["schema", "--role", wrong],
            [wrong],
        ];

        foreach (var command in commands)
        {
            var run = await ToolRun.OfAsync(command);

            Assert.InRange(run.ExitCode, 1, 2);
            Assert.DoesNotContain(Password, run.Output + run.Errors);
        }

        (await ToolRun.OfAsync(commands[0])).AssertFailed(1, "password authentication failed");
        (await ToolRun.OfAsync(commands[1])).AssertFailed(1, "password authentication failed");
    }

    [Fact]
    public async Task A_grain_key_may_look_like_a_connection_string()
    {
        using var root = new TempDirectory();
        var line = """{"service":"s","type":"t","key":"a;password=b","state":"s","json":1}""";
        await ToolRun.WithInputAsync(line.Utf8(), "import", root["store"], "-");

        await ToolRun.OkAsync("get", root["store"], "t/a;password=b");
    }

    [PostgreSqlFact]
    public async Task Every_verb_refuses_a_directory_of_this_mode_and_its_cache_running_or_not()
    {
        await using var rig = await MoveRig.CreateAsync();
        var node = await rig.StartAsync();
        await AssertEveryVerbRefusesAsync();
        await node.StopAsync();
        var before = TempDirectory.Fingerprint(node.Directory);
        await AssertEveryVerbRefusesAsync();
        Assert.Equal(before, TempDirectory.Fingerprint(node.Directory));

        async Task AssertEveryVerbRefusesAsync()
        {
            foreach (var verb in Cli.CreateVerbs().Select(verb => verb.Name).Except(["schema"]))
            {
                var takesTwo = verb is "get" or "import" or "backup" or "restore" or "salvage";
                string[] rest = takesTwo ? [rig.NewDirectory()] : [];
                foreach (var directory in new[] { node.Directory, Path.Combine(node.Directory, "cache") })
                {
                    (await ToolRun.OfAsync([verb, directory, .. rest])).AssertFailed(2, "f2 export --postgres");
                }
            }
        }
    }

    [PostgreSqlFact]
    public async Task A_store_moves_in_as_a_role_that_has_only_what_the_printed_script_grants()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, states) = await rig.CreateClusterAsync(stores: 1);
        var role = await rig.Database.CreateRoleAsync();

        var script = await ToolRun.OkAsync("schema", "--schema", "grains", "--role", role.Username);
        await rig.Database.ExecuteAsync(script.Output);
        var node = await rig.Cluster.StartAsync(directories[0], options =>
        {
            options.ConnectionString = role.ConnectionString;
            options.Schema = "grains";
        });

        Assert.Equal(states, await MoveRig.ReadAllAsync(node));
    }

    [Fact]
    public async Task The_schema_verb_prints_the_script_and_refuses_a_bad_name()
    {
        var script = F2PostgreSqlSchema.CreateScript();

        Assert.Equal(script, (await ToolRun.OkAsync("schema")).Output);
        Assert.Equal(script, (await ToolRun.OkAsync("schema", "--json")).Json.GetProperty("script").GetString());
        (await ToolRun.OfAsync("schema", "--schema", "Not Plain")).AssertFailed(2, "lower-case letters");
    }

    private static async Task<string[]> ExportAsync(MoveRig rig) =>
        StatesOf(await ToolRun.OkAsync("export", "--postgres", rig.Database.ConnectionString));

    private static string[] StatesOf(ToolRun export)
    {
        Assert.Equal(0, export.ExitCode);
        var states = export.Lines.Select(line => JsonDocument.Parse(line).RootElement);
        return [.. states.Select(Describe).Order(StringComparer.Ordinal)];

        static string Describe(JsonElement state) =>
            $"{state.GetProperty("key")} {state.GetProperty("text")} {state.GetProperty("etag")}";
    }
}
