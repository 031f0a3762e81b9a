using F2.Orleans.PostgreSql;
using F2.Orleans.PostgreSql.Schema;
using F2.Orleans.Tests.Tool;

namespace F2.Orleans.Tests.Expiry;

/// <summary>The tool and SQL go by the real clock. They leave out an expired state that no silo has removed yet.</summary>
public abstract class ExpiryOutsideSiloTests : ExpiryRig
{
    [ModeFact]
    public async Task An_export_leaves_expired_states_out_and_says_so_and_an_import_keeps_the_deadlines()
    {
        await WriteExpiredAndLiveAsync();
        string[] source = Mode.IsEmbedded ? [Root["silo"]] : ["--postgres", Mode.Database.ConnectionString];

        var export = await ToolRun.OfAsync(["export", .. source]);
        var whole = await ToolRun.OfAsync(["export", .. source, "--with-expired"]);

        Assert.Equal("live", export.Json.GetProperty("key").GetString());
        Assert.Equal("text", export.Json.GetProperty("json").GetString());
        Assert.Contains("Left out 1 state that had expired", export.Errors);
        Assert.Equal(2, whole.Lines.Length);

        Assert.Equal(0, (await ToolRun.WithInputAsync(whole.Output.Utf8(), "import", Root["copy"], "-")).ExitCode);
        Clock = new TestClock();
        await using var copy = await TestSilo.StartAsync(Root["copy"], GiveAnHour);
        await Gate.UntilAsync(async () => !await IsStoredAsync(copy.Storage, "expired"));
        var live = await copy.Storage.ListStatesAsync().SingleAsync();
        Assert.Equal(export.Json.GetProperty("expiresAt").GetDateTimeOffset(), live.ExpiresAt);
    }

    private protected async Task WriteExpiredAndLiveAsync()
    {
        Clock.Jump(-2 * Hour);
        await using var silo = await StartWithoutSweepsAsync();
        await silo.Storage.PutAsync("expired", "text");
        Clock.Pass(2 * Hour);
        await silo.Storage.PutAsync("live", "text");
    }

    public sealed class Embedded : ExpiryOutsideSiloTests
    {
        [Fact]
        public async Task The_tool_neither_lists_nor_shows_an_expired_state()
        {
            await WriteExpiredAndLiveAsync();

            Assert.Equal(
                "live",
                (await ToolRun.OkAsync("list", Root["silo"], "--json")).Json.GetProperty("key").GetString()
            );
            Assert.Contains(", expires at 2", (await ToolRun.OkAsync("get", Root["silo"], "direct/live")).Output);
            (await ToolRun.OfAsync("get", Root["silo"], "direct/expired")).AssertFailed(4, "has no state here");
        }

        [Theory]
        [InlineData("""{"type":"a","key":"b","state":"c","json":1,"expiresAt":"tomorrow"}""", "must be a time such as")]
        [InlineData(
            """{"type":"a","key":"b","state":"c","json":1,"expiresAt":"03/04/2030"}""",
            "must be a time such as"
        )]
        [InlineData(
            """{"type":"a","key":"b","state":"c","cleared":true,"expiresAt":"2030-01-01T00:00:00Z"}""",
            "not cleared"
        )]
        [InlineData("""{"type":"sys.f2","key":"r00","state":"0","base64":"AA=="}""", "is F2's own")]
        [InlineData("""{"type":"a","key":"b","reminder":"c","period":"1h"}""", "A reminder needs")]
        [InlineData(
            """{"type":"a","key":"b","reminder":"c","startAt":"2030-01-01T00:00:00Z","period":"5"}""",
            "\"period\" must be"
        )]
        [InlineData(
            """{"type":"a","key":"b","reminder":"c","startAt":"2030-01-01T00:00:00Z","period":"0s"}""",
            "above zero"
        )]
        [InlineData("""{"type":"a","key":"b","state":"c","reminder":"c"}""", "A reminder has no \"state\"")]
        [InlineData("""{"type":"a","key":"b","state":"c","json":1,"period":"1h"}""", "are for a reminder")]
        public async Task A_line_with_a_bad_deadline_or_reminder_is_refused(string line, string explanation)
        {
            var import = await ToolRun.WithInputAsync(line.Utf8(), "import", Root["new"], "-", "--service", "tests");

            import.AssertFailed(2, explanation);
        }
    }

    public sealed class OverPostgreSql : ExpiryOutsideSiloTests, IOverPostgreSql
    {
        private const string View =
            "SELECT concat_ws(' ', grain_key, json, expires_at > now()) FROM f2.grain_state ORDER BY 1";

        [ModeFact]
        public async Task A_schema_of_version_1_is_left_alone_until_a_silo_needs_expiry_and_then_hides_what_has_expired()
        {
            await CreateVersion1Async();
            await using (var plain = await StartSiloAsync())
            {
                await plain.Storage.PutAsync("before", "text");
            }

            Assert.Equal(1, await ReadVersionAsync());
            await WriteExpiredAndLiveAsync();

            Assert.Equal(SchemaScript.Version, await ReadVersionAsync());
            Assert.Equal(2, await Mode.Database.ScalarAsync<int>("SELECT oldest_silo FROM f2.schema_version"));
            Assert.Equal(
                ["before \"text\"", "live \"text\" t"],
                await Mode.Database.QueryAsync(View, row => row.GetString(0))
            );
        }

        [ModeFact]
        public async Task Deadlines_that_came_without_a_write_keep_earlier_releases_out_too()
        {
            await WriteExpiredAndLiveAsync();
            await Mode.Database.ExecuteAsync("UPDATE f2.schema_version SET oldest_silo = 1");

            await using var silo = await StartAsync();

            await Gate.UntilAsync(async () =>
                await Mode.Database.ScalarAsync<int>("SELECT oldest_silo FROM f2.schema_version") == 2
            );
        }

        [ModeFact]
        public async Task A_role_that_may_not_upgrade_the_schema_is_told_of_the_script_which_does()
        {
            await CreateVersion1Async();
            var role = await Mode.Database.CreateRoleAsync();
            await Mode.Database.ExecuteAsync(SchemaScript.Grants("f2", role.Username!));

            Assert.Contains("Have an administrator run the script", await PlainHost.RefusalAsync(Configure));

            await Mode.Database.ExecuteAsync(F2PostgreSqlSchema.CreateScript());
            await using var silo = await PlainHost.StartAsync(Configure);
            Assert.Equal(1, await Mode.Database.ScalarAsync<int>("SELECT oldest_silo FROM f2.schema_version"));
            Assert.Equal(SchemaScript.Version, await ReadVersionAsync());

            void Configure(ISiloBuilder silo) =>
                silo.AddF2PostgreSqlGrainStorage(options =>
                {
                    options.ConnectionString = role.ConnectionString;
                    options.DataDirectory = Root["silo"];
                    GiveAnHour(options);
                });
        }

        /// <summary>Runs the script that the last release with version 1 printed.</summary>
        private async Task CreateVersion1Async()
        {
            var path = Path.Combine(ChildProcess.RepositoryRoot, "tests/F2.Orleans.Tests/Fixtures/schema-1.zip");
            await using var zip = await System.IO.Compression.ZipFile.OpenReadAsync(path);
            using var script = new StreamReader(await zip.Entries.Single().OpenAsync());
            await Mode.Database.ExecuteAsync(await script.ReadToEndAsync());
        }

        private Task<int> ReadVersionAsync() => Mode.Database.ScalarAsync<int>("SELECT version FROM f2.schema_version");
    }
}
