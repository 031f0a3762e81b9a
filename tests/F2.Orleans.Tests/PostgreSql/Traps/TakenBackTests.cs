using F2.TestServers;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>A failover or a restore takes back what the database had confirmed.</summary>
public sealed class TakenBackTests
{
    private const string Grain = "grain";
    private const string LostCommits = "LOST COMMITS";

    [PostgreSqlFact]
    public async Task After_a_failover_to_a_standby_that_was_behind_a_silo_says_so_and_drops_its_cache()
    {
        await using var primary = await PostgreSqlServer.CreateAsync(["fsync = off"]);
        var database = await TestDatabase.CreateAsync(primary);
        using var proxy = new TcpProxy(database.ConnectionString);
        await using var site = new Site(database, proxy.ConnectionString, isDirect: true);
        var node = await site.StartWithShortLeaseAsync();
        var kept = await node.SetAllAsync("kept");
        await using var standby = await primary.StartStandbyAsync(synchronous: false);
        await standby.PromoteAsync();
        var lost = await node.SetAllAsync("lost");

        await primary.KillAsync();
        proxy.Retarget(standby.ConnectionString());

        await Gate.UntilAsync(() => node.HasLogged(LogLevel.Critical, LostCommits));
        await AssertGoesOnFromAsync(node, kept, lost);
    }

    [PostgreSqlFact]
    public async Task After_the_restore_of_an_older_dump_a_running_silo_says_so_and_drops_its_cache()
    {
        await using var site = await DumpServer.CreateSiteAsync();
        var node = await site.StartWithShortLeaseAsync();
        var kept = await node.SetAllAsync("kept");
        var dump = await site.Database.DumpAsync();
        var lost = await node.SetAllAsync("lost");

        await RestoreUnderAsync(site, node, dump);

        await Gate.UntilAsync(() => node.HasLogged(LogLevel.Critical, LostCommits));
        await AssertGoesOnFromAsync(node, kept, lost);
    }

    [PostgreSqlFact]
    public async Task A_restore_of_a_dump_from_before_the_session_is_not_taken_for_a_fence()
    {
        await using var site = await DumpServer.CreateSiteAsync();
        var earlier = await site.StartAsync();
        var kept = await earlier.SetAllAsync("kept");
        await earlier.StopAsync();
        var dump = await site.Database.DumpAsync();
        var node = await site.StartWithShortLeaseAsync(earlier.Directory);
        var lost = await node.SetAllAsync("lost");

        await RestoreUnderAsync(site, node, dump);

        await Gate.UntilAsync(() => node.HasLogged(LogLevel.Critical, LostCommits));
        await AssertGoesOnFromAsync(node, kept, lost);
    }

    [PostgreSqlFact]
    public async Task After_the_restore_of_an_older_dump_a_silo_that_was_stopped_drops_its_cache()
    {
        await using var site = await DumpServer.CreateSiteAsync();
        var node = await site.StartWithShortLeaseAsync();
        var kept = await node.SetAllAsync("kept");
        var dump = await site.Database.DumpAsync();
        var lost = await node.SetAllAsync("lost");
        await node.StopAsync();

        await site.Database.RestoreAsync(dump);

        await AssertGoesOnFromAsync(await site.StartAsync(node.Directory), kept, lost);
    }

    [PostgreSqlFact]
    public async Task A_fold_that_is_taken_back_without_any_commit_is_noticed_and_made_again()
    {
        await using var site = await DumpServer.CreateSiteAsync();
        var node = await site.StartWithShortLeaseAsync();
        var fold = site.Faults.Hold(node, "fold");
        var written = await node.SetAsync(Grain, "written");
        await fold.First;
        var heartbeat = site.Faults.Hold(node, "commit_group");
        await heartbeat.First;
        var dump = await site.Database.DumpAsync();
        fold.Release();
        await site.Database.WaitForRowsAsync();

        await RestoreUnderAsync(site, node, dump);

        await Gate.UntilAsync(() => node.HasLogged(LogLevel.Critical, LostCommits));
        heartbeat.Release();
        Assert.Equal(written, await node.ReadAsync(Grain));
        Assert.Equal(written, await site.Database.ReadRowAsync(Grain));
    }

    [PostgreSqlFact]
    public async Task Nothing_is_read_as_absent_while_a_restore_is_half_done()
    {
        await using var site = await DumpServer.CreateSiteAsync();
        var writer = await site.StartAsync();
        var written = await writer.SetAsync(Grain, "written");
        await writer.StopAsync();
        var node = await site.StartAsync(configure: options => options.LeaseDuration = Site.EndlessLease);
        await Gate.UntilAsync(() => node.Serves(Grain));

        // The dump lacks nothing that the node knows of, so only the missing rows could give the restore away.
        await site.Faults.Hold(node, "trim_journal").First;
        var dump = await site.Database.DumpAsync();
        site.Faults.CutFromDatabase(node);
        await site.Database.ExecuteAsync("DROP SCHEMA f2 CASCADE");
        await site.Database.RestorePartAsync(dump, "--section=pre-data");
        string[] otherTables = ["schema_version", "dataset", "session", "progress", "partition", "journal"];
        await site.Database.RestorePartAsync(dump, ["--data-only", .. otherTables.Select(name => $"--table={name}")]);
        site.Faults.Heal(node);

        var reading = node.ReadAsync(Grain);
        await Gate.UntilAsync(() => reading.IsCompleted || node.HasLogged(LogLevel.Warning, "could not read rows"));
        Assert.False(reading.IsCompleted);
        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() =>
            site.StartAsync(configure: options => options.OwnerWaitTimeout = TimeSpan.FromSeconds(1))
        );
        Assert.Contains("If it is being restored, wait", refusal.Message);

        await site.Database.RestorePartAsync(dump, "--data-only", "--table=state");
        await site.Database.RestorePartAsync(dump, "--section=post-data");
        Assert.Equal(written, await reading);
    }

    /// <summary>The node is kept away meanwhile, since pg_restore can lose a deadlock with any other client.</summary>
    private static async Task RestoreUnderAsync(Site site, TestNode node, string dump)
    {
        site.Faults.CutFromDatabase(node);
        await site.Database.RestoreAsync(dump);
        site.Faults.Heal(node);
    }

    /// <summary>The node must serve what the database has, and neither accept nor repeat a lost version.</summary>
    private static async Task AssertGoesOnFromAsync(TestNode node, Stored[] kept, Stored[] lost)
    {
        Assert.Equal(kept, await node.ReadAllAsync());
        Assert.False((await node.WriteAsync(Probes.Grains[0], "over a lost version", lost[0].Version)).Succeeded);

        var later = await node.SetAllAsync("later");
        var issuedBefore = kept.Concat(lost).Select(stored => stored.Version);
        Assert.Empty(later.Select(stored => stored.Version).Intersect(issuedBefore));
    }
}
