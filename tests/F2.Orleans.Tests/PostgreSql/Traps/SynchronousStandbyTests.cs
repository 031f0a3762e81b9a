using F2.Storage;
using F2.TestServers;
using Microsoft.Extensions.Logging;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>No write completes, and none is revealed, before the synchronous standby has it.</summary>
[Collection(ReplicatedServer.Collection)]
public sealed class SynchronousStandbyTests(ReplicatedServer servers)
{
    private const string Grain = "grain";

    [PostgreSqlTheory]
    [InlineData("pg_cancel_backend")]
    [InlineData("pg_terminate_backend")]
    public async Task A_write_whose_wait_for_the_standby_is_ended_is_visible_to_sql_and_still_waits(string endWait)
    {
        await using var site = await servers.CreateSiteAsync();
        site.Cluster.Lease = Site.EndlessLease;
        var node = await site.StartAsync();
        Task<F2WriteResult> writing;
        Task<Stored> reading;

        servers.Standby.Freeze();
        try
        {
            writing = node.WriteAsync(Grain, "not replicated", expected: 0);
            var waiting = await UntilWaitsForStandbyAsync(site.Database, "commit_group");
            reading = node.ReadAsync(Grain);
            for (var round = 0; round < 3; round++)
            {
                await site.Database.ExecuteAsync($"SELECT {endWait}($1)", waiting.Process);
                waiting = await UntilWaitsForStandbyAsync(site.Database, "commit_group", after: waiting.StartedAt);
            }

            Assert.Equal(1, await site.Database.CountGroupsAsync(node.Session.Id));
            Assert.False(writing.IsCompleted);
            Assert.False(reading.IsCompleted);
        }
        finally
        {
            servers.Standby.Thaw();
        }

        var result = await writing;
        Assert.True(result.Succeeded);
        Assert.Equal(new Stored("not replicated", result.Version.Value), await reading);
    }

    [PostgreSqlTheory]
    [InlineData("DATABASE", "off")]
    [InlineData("ROLE CURRENT_USER IN DATABASE", "off")]
    [InlineData("DATABASE", "local")]
    public async Task Commits_and_steps_wait_for_the_standby_whatever_the_default_is(string scope, string setting)
    {
        await using var site = await servers.CreateSiteAsync();
        await site.Database.ExecuteAsync($"ALTER {scope} {site.Database.Name} SET synchronous_commit = {setting}");
        site.Cluster.Lease = Site.EndlessLease;
        var node = await site.StartAsync();
        Task<Stored> writing;

        servers.Standby.Freeze();
        try
        {
            // Anybody else's commit does not wait.
            await site.Database.ExecuteAsync("CREATE TABLE other AS SELECT 1 AS id");
            writing = node.SetAsync(Grain, "written");
            await UntilWaitsForStandbyAsync(site.Database, "commit_group");
            await UntilWaitsForStandbyAsync(site.Database, "trim_journal");
            Assert.False(writing.IsCompleted);
        }
        finally
        {
            servers.Standby.Thaw();
        }

        Assert.Equal(await writing, await node.ReadAsync(Grain));
    }

    [PostgreSqlFact]
    public async Task A_silo_that_is_given_a_standby_does_not_start_and_says_so()
    {
        await using var site = await servers.CreateSiteAsync();
        var standby = servers.Standby.ConnectionString();

        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() =>
            site.StartAsync(configure: options => options.ConnectionString = standby)
        );

        Assert.Contains("That server is a standby", refusal.Message);
        Assert.Contains($":{servers.Standby.Port}", refusal.Message);
    }

    [PostgreSqlFact]
    public async Task A_failover_to_the_standby_in_the_middle_of_writes_takes_nothing_back()
    {
        await using var primary = await PostgreSqlServer.CreateAsync(["fsync = off"]);
        var database = await TestDatabase.CreateAsync(primary);
        await using var standby = await primary.StartStandbyAsync(synchronous: true);
        using var proxy = new TcpProxy(database.ConnectionString);
        await using var site = new Site(database, proxy.ConnectionString, isDirect: true);
        var node = await site.StartAsync();
        var session = node.Session;
        var promoted = new TaskCompletionSource();
        var writers = Probes.Grains[..4].Select(KeepWritingAsync).ToArray();
        await node.UntilRenewedAsync(times: 20);

        await primary.KillAsync();
        await standby.PromoteAsync();
        proxy.Retarget(standby.ConnectionString());
        promoted.SetResult();

        var expected = await Task.WhenAll(writers);
        Assert.Same(session, node.Session);
        Assert.False(node.HasLogged(LogLevel.Critical, "LOST COMMITS"));
        await node.StopAsync();
        var found = await (await site.StartAsync()).ReadAllAsync();
        Assert.Equal(expected, found[..4]);

        // Each write goes to a grain over the version of the last, and one more follows the failover.
        async Task<Stored> KeepWritingAsync(string grain)
        {
            for (var count = 0; !promoted.Task.IsCompleted; count++)
            {
                await node.SetAsync(grain, $"write {count}");
            }

            return await node.SetAsync(grain, "after the failover");
        }
    }

    private static async Task<Waiter> UntilWaitsForStandbyAsync(
        TestDatabase database,
        string function,
        DateTime? after = null
    )
    {
        const string Query = """
            SELECT pid, query_start FROM pg_stat_activity
            WHERE datname = current_database() AND wait_event = 'SyncRep' AND query LIKE $1 AND query_start > $2
            """;
        List<Waiter> waiters = [];
        await Gate.UntilAsync(async () =>
        {
            waiters = await database.QueryAsync(Query, Read, $"%.{function}(%", after ?? DateTime.UnixEpoch);
            return waiters.Count > 0;
        });
        return waiters[0];

        static Waiter Read(NpgsqlDataReader row) => new(row.GetInt32(0), row.GetDateTime(1));
    }

    private sealed record Waiter(int Process, DateTime StartedAt);
}
