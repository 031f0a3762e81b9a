using System.Collections.Concurrent;
using F2.Orleans.Reminders;
using F2.Orleans.Tests.Clusters;
using F2.Orleans.Tests.PostgreSql.Traps;
using F2.Orleans.Tests.Tool;
using Microsoft.Extensions.DependencyInjection;
using static F2.Orleans.Tests.Reminders.ReminderCalls;

namespace F2.Orleans.Tests.Reminders;

/// <summary>What Orleans expects of an <see cref="IReminderTable"/>, in each mode.</summary>
public abstract class ReminderTableTests : ModeTests
{
    [ModeFact]
    public async Task The_table_keeps_the_contract_of_Orleans_own_providers()
    {
        await using var silo = await StartAsync();

        await ReminderContract.CheckAsync(silo.Services.Table());
    }

    [ModeFact]
    public async Task Any_name_key_and_time_comes_back_as_it_was_and_what_cannot_is_refused()
    {
        await using var silo = await StartAsync();
        var table = silo.Services.Table();
        string[] texts =
        [
            "",
            " ",
            "a/b",
            "a|b",
            "\"#,\\",
            "\0",
            "\n",
            "é",
            "e\u0301",
            "😀",
            "A",
            "a",
            new('x', 65_535),
        ];
        var entries = texts
            .SelectMany(text => new[] { Entry("k", text), Entry($"k{text}"[..Math.Min(text.Length + 1, 60_000)], "n") })
            .ToList();
        entries.Add(Entry("k", "bytes"));
        entries[^1].GrainId = new GrainId(new GrainType([0xFF, 0]), new IdSpan([0x80, 0xFE]));
        entries[0].StartAt = DateTime.MaxValue.AddYears(-1);
        entries[1].StartAt = new DateTime(2200, 1, 1, 0, 0, 0, DateTimeKind.Local).AddTicks(1);
        entries[2].Period = TimeSpan.FromTicks(1);

        await table.RegisterAsync(entries);

        Assert.Equal(Describe(entries), await table.DumpAsync());
        Assert.Equal(entries[^1].GrainId, (await table.ReadRows(entries[^1].GrainId)).Reminders.Single().GrainId);
        var tooLong = await Assert.ThrowsAsync<ArgumentException>(() => table.UpsertRow(Entry("k", new('x', 65_536))));
        Assert.Contains("name has 65536 bytes", tooLong.Message);
        var halfPair = await Assert.ThrowsAsync<ArgumentException>(() => table.UpsertRow(Entry("k", "\uD83D")));
        Assert.Contains("not Unicode", halfPair.Message);
    }

    [ModeFact]
    public async Task A_reminder_wakes_its_grain_after_a_restart_and_a_cancelled_one_is_gone()
    {
        await using (var first = await StartAsync())
        {
            var alarm = first.Client.GetGrain<IAlarmGrain>("a");
            await alarm.Start("kept");
            await alarm.Start("cancelled");
            await alarm.Cancel("cancelled");
            await first.Storage.CompactAsync();
        }

        await using var second = await StartAsync();
        var ticks = second.Services.GetRequiredService<ConcurrentDictionary<string, bool>>();
        await Gate.UntilAsync(() => ticks.ContainsKey("kept"));

        Assert.Equal(["kept"], await second.Client.GetGrain<IAlarmGrain>("a").List());
        Assert.Equal(["kept"], ticks.Keys);
        Assert.DoesNotContain(second.Log.Problems, problem => problem.Contains("F2", StringComparison.Ordinal));
    }

    [ModeFact]
    public async Task Reminders_follow_their_partitions_while_silos_come_and_go_and_change_them()
    {
        await using var cluster = await NewCluster(2, (silo, _) => silo.UseF2Reminders()).StartAsync("a", "b");
        var table = cluster["a"].ServiceProvider.Table();
        var entries = await table.RegisterAsync(
            InOneTree().Take(100).Concat(Enumerable.Range(0, 500).Select(key => Entry($"k{key}")))
        );
        var (cancelled, kept) = (entries[..50], entries[50..]);

        var joining = cluster.StartAsync("c");
        foreach (var entry in cancelled)
        {
            Assert.True(await cluster["b"].ServiceProvider.Table().RemoveAsync(entry));
            kept.AddRange(await table.RegisterAsync([Entry(entry.GrainId.Key.ToString()!, "new")]));
        }

        await joining;
        await cluster.UntilBalancedAsync("c", stores: 3);
        Assert.Equal(Describe(kept), await cluster["c"].ServiceProvider.Table().DumpAsync());
        Assert.Empty(await cluster.Storage("c").ListStatesAsync().ToListAsync());

        await RemoveSiloAsync(cluster, "b");
        Assert.Equal(Describe(kept), await table.DumpAsync());
    }

    private protected abstract Task RemoveSiloAsync(TestCluster cluster, string name);

    private protected Task<TestSilo> StartAsync(string directory = "silo", TestMode? mode = null) =>
        TestSilo.StartAsync(Root[directory], configure: AddReminders, mode: mode ?? Mode);

    private static void AddReminders(ISiloBuilder silo)
    {
        silo.UseF2Reminders();
        silo.Configure<ReminderOptions>(options => options.MinimumReminderPeriod = AlarmGrain.Period);
        silo.Services.AddSingleton(new ConcurrentDictionary<string, bool>());
    }

    public sealed class Embedded : ReminderTableTests
    {
        [Fact]
        public async Task A_range_fails_while_a_store_that_has_a_part_of_it_is_away()
        {
            await using var cluster = await NewCluster(2, (silo, _) => silo.UseF2Reminders(), ownerWaitSeconds: 2)
                .StartAsync("a", "b");
            await cluster.UntilBalancedAsync("a", stores: 2);
            await cluster.StopAsync("b");

            await Assert.ThrowsAsync<F2UnavailableException>(cluster["a"].ServiceProvider.Table().DumpAsync);
        }

        [Fact]
        public async Task A_backup_and_an_export_both_bring_every_reminder_to_a_new_store()
        {
            List<ReminderEntry> entries;
            await using (var silo = await StartAsync())
            {
                var table = silo.Services.Table();
                entries = await table.RegisterAsync([.. InOneTree().Take(100), Entry("é/\"", "line\nbreak")]);
                await table.RemoveAsync(entries[0]);
                entries.RemoveAt(0);
                await silo.Storage.PutAsync("a", "state");
                await silo.Storage.BackupAsync(Root["backup"]);
            }

            await ToolRun.OkAsync("restore", Root["restored"], Root["backup"]);
            await ToolRun.OkAsync("export", Root["silo"], Root["export.jsonl"]);
            await ToolRun.OkAsync("import", Root["imported"], Root["export.jsonl"]);

            Assert.Single((await ToolRun.OkAsync("list", Root["silo"])).Lines);
            Assert.Equal(
                1,
                (await ToolRun.OkAsync("verify", Root["silo"], "--json")).Json.GetProperty("readableStates").GetInt32()
            );
            Assert.Equal(
                entries.Count,
                (await ToolRun.OkAsync("reminders", Root["backup"], "--type", "order")).Lines.Length
            );
            foreach (var directory in new[] { "restored", "imported" })
            {
                await using var copy = await StartAsync(directory);
                Assert.Equal(Describe(entries), await copy.Services.Table().DumpAsync());
            }
        }

        [Fact]
        public async Task An_import_adds_reminders_to_those_of_an_existing_store()
        {
            const string Line = """
                {"type":"order","key":"0","reminder":"typed","startAt":"2200-01-02T05:04:05+02:00","period":"90min"}
                """;
            await using (var silo = await StartAsync())
            {
                await silo.Services.Table().RegisterAsync(3);
            }

            Assert.Equal(0, (await ToolRun.WithInputAsync(Line.Utf8(), "import", Root["silo"], "-")).ExitCode);

            var lines = (await ToolRun.OkAsync("reminders", Root["silo"])).Lines;
            Assert.Equal(4, lines.Length);
            Assert.Single(lines, line =>
                line.StartsWith("order/0\ttyped\t2200-01-02T03:04:05.0000000Z\t01:30:00\t", StringComparison.Ordinal)
            );
        }

        private protected override async Task RemoveSiloAsync(TestCluster cluster, string name)
        {
            await cluster.Storage(name).DrainAsync(cluster.Storage(name).StoreId);
            await cluster.StopAsync(name);
        }
    }

    public sealed class OverPostgreSql : ReminderTableTests, IOverPostgreSql
    {
        [ModeFact]
        public async Task Reminders_move_in_with_their_store_stay_out_of_the_view_and_are_exported()
        {
            List<ReminderEntry> entries;
            await using (var embedded = await StartAsync(mode: TestMode.Embedded))
            {
                entries = await embedded.Services.Table().RegisterAsync(InOneTree().Take(50));
            }

            await using var silo = await StartAsync();
            entries.AddRange(await silo.Services.Table().RegisterAsync([Entry("not folded yet")]));
            var export = await ToolRun.OfAsync(
                "export",
                "--postgres",
                Mode.Database.ConnectionString,
                Root["export.jsonl"]
            );
            var listed = await ToolRun.OfAsync("reminders", "--postgres", Mode.Database.ConnectionString);

            Assert.Equal(Describe(entries), await silo.Services.Table().DumpAsync());
            Assert.Equal(entries.Count, listed.Lines.Length);
            Assert.Empty(await silo.Storage.ListStatesAsync().ToListAsync());
            Assert.Equal(0, await Mode.Database.ScalarAsync<long>("SELECT count(*) FROM f2.grain_state"));
            Assert.Equal(0, export.ExitCode);
            await ToolRun.OkAsync("import", Root["back"], Root["export.jsonl"]);
            await using var back = await StartAsync("back", TestMode.Embedded);
            Assert.Equal(Describe(entries), await back.Services.Table().DumpAsync());
        }

        [ModeFact]
        public async Task A_takeover_has_the_reminders_and_cancellations_that_a_crashed_silo_had_not_folded()
        {
            await using var site = await Site.CreateAsync();
            var crashing = await site.StartAsync();
            site.Cluster.Link = call => call.Calls("fold") ? throw new IOException("Lost.") : call.Deliver();
            var before = new ReminderStore(crashing.Node.Parts.Router, Gate.Patience);
            var entries = InOneTree().Take(40).ToList();
            await Task.WhenAll(entries.Select(before.RegisterAsync));
            Assert.True(await before.RemoveAsync(entries[0]));

            await site.CrashAsync(crashing);

            var heir = await site.StartAsync();
            var after = new ReminderStore(heir.Node.Parts.Router, Gate.Patience);
            Assert.Equal(Describe(entries.Skip(1)), await after.DumpAsync());
        }

        private protected override Task RemoveSiloAsync(TestCluster cluster, string name) => cluster.StopAsync(name);
    }
}
