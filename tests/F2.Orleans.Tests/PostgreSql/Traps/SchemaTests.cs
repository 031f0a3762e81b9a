using F2.Orleans.PostgreSql;
using F2.Orleans.PostgreSql.Schema;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>Who creates the schema, and who may use it.</summary>
public sealed class SchemaTests
{
    [PostgreSqlFact]
    public async Task Silos_that_create_the_schema_at_the_same_moment_all_start_on_one_dataset()
    {
        const int Silos = 4;
        await using var site = await Site.CreateAsync();
        var arrived = 0;
        var allArrived = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        site.Cluster.Link = CreateTogetherAsync;

        var nodes = await Task.WhenAll(Enumerable.Range(0, Silos).Select(_ => site.StartAsync()));

        await site.Cluster.UntilBalancedAsync();
        Assert.Equal(await nodes[0].SetAllAsync("written"), await nodes[^1].ReadAllAsync());
        Assert.Single(nodes, node => node.HasLogged(LogLevel.Information, "created a new, empty dataset"));
        Assert.Equal(
            SchemaScript.Version,
            await site.Database.ScalarAsync<int>("SELECT version FROM f2.schema_version")
        );

        async Task CreateTogetherAsync(StatementCall call)
        {
            if (call.Sql == SchemaScript.Creation)
            {
                if (Interlocked.Increment(ref arrived) == Silos)
                {
                    allArrived.SetResult();
                }

                await allArrived.Task;
            }

            await call.Deliver();
        }
    }

    [PostgreSqlFact]
    public async Task A_role_that_may_not_create_the_schema_is_told_of_the_script_which_makes_it_work()
    {
        var database = await TestDatabase.CreateAsync();
        var login = await database.CreateRoleAsync();
        await using var site = new Site(database, login.ConnectionString, isDirect: true);

        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() => site.StartAsync());

        Assert.Contains("permission denied", refusal.Message);
        Assert.Contains("Have an administrator run the script", refusal.Message);
        Assert.DoesNotContain(login.Password, refusal.ToString());

        var script = F2PostgreSqlSchema.CreateScript(role: login.Username);
        await database.ExecuteAsync(script);
        await database.ExecuteAsync(script);
        await Journey.RunAsync(site);
    }

    [PostgreSqlFact]
    public async Task A_newer_schema_is_used_if_it_allows_this_release_and_refused_if_not()
    {
        const int Newer = SchemaScript.Version + 1;
        await using var site = await Site.CreateAsync();
        await site.Database.ExecuteAsync(F2PostgreSqlSchema.CreateScript());

        await site.Database.ExecuteAsync("UPDATE f2.schema_version SET version = $1", Newer);
        var node = await site.StartAsync();
        Assert.Equal(await node.SetAllAsync("written"), await node.ReadAllAsync());

        await site.Database.ExecuteAsync("UPDATE f2.schema_version SET oldest_silo = $1", Newer);
        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() => site.StartAsync());
        Assert.Contains($"needs silos that know version {Newer}", refusal.Message);
        Assert.Contains("Upgrade F2", refusal.Message);
    }

    [PostgreSqlFact]
    public async Task Datasets_that_share_a_schema_share_no_state_and_no_takeover()
    {
        await using var site = await Site.CreateAsync();
        await using var otherService = new NodeCluster(site.Database.ConnectionString) { ServiceId = "other" };
        var own = await site.StartAsync();
        var other = await otherService.StartAsync();
        var otherSession = other.Session;
        var expected = await own.SetAllAsync("own");
        await other.SetAllAsync("other");
        var expectedOfOther = await other.SetAllAsync(text: null);
        expectedOfOther[0] = await other.SetAsync(Probes.Grains[0], "other");

        await site.CrashAsync(own);

        Assert.Equal(expected, await (await site.StartAsync()).ReadAllAsync());
        Assert.Same(otherSession, other.Session);
        await other.StopAsync();
        Assert.Equal(expectedOfOther, await (await otherService.StartAsync()).ReadAllAsync());
        const string Query = "SELECT service_id FROM f2.grain_state WHERE grain_key = $1 ORDER BY 1";
        Assert.Equal(
            ["other", "tests"],
            await site.Database.QueryAsync(Query, row => row.GetString(0), Probes.Grains[0])
        );
    }
}
