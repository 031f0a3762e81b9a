using F2.FailoverProcess;
using F2.TestServers;
using Npgsql;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>PostgreSQL fails under load, and no silo is restarted.</summary>
[Collection(nameof(SiloProcesses))]
public sealed class DatabaseFailureTests(ITestOutputHelper output)
{
    [ProcessFact]
    public async Task No_write_is_lost_when_PostgreSQL_is_killed_and_restarted()
    {
        await using var server = await PostgreSqlServer.CreateAsync();
        await using var scenario = NewScenario(server.ConnectionString());
        await scenario.StartAsync(silos: 2);

        foreach (var downtime in new[] { TimeSpan.Zero, Scenario.LongerThanLease })
        {
            await server.KillAsync();
            await Task.Delay(downtime);
            await server.StartAsync();
            await scenario.IncrementAllAsync(Verb.Increment);
        }

        await scenario.FinishAsync();
    }

    [ProcessFact]
    public async Task No_write_is_lost_in_a_failover_to_a_synchronous_standby()
    {
        await using var primary = await PostgreSqlServer.CreateAsync();
        await using var standby = await primary.StartStandbyAsync(synchronous: true);
        var both = new NpgsqlConnectionStringBuilder(primary.ConnectionString())
        {
            Host = $"127.0.0.1:{primary.Port},127.0.0.1:{standby.Port}",
        };
        await using var scenario = NewScenario(both.ConnectionString);
        await scenario.StartAsync(silos: 2);

        await primary.KillAsync();
        await standby.PromoteAsync();
        await scenario.IncrementAllAsync(Verb.Increment);

        // The silos' caches could hide a write that the standby lacks.
        await scenario.Cluster.Running[0].StopAsync();
        await scenario.FinishAsync();
    }

    [ProcessFact]
    public async Task After_an_older_dump_is_restored_the_silos_say_so_and_serve_the_dump_with_new_ETags()
    {
        await using var server = await PostgreSqlServer.CreateAsync();
        var database = await TestDatabase.CreateAsync(server);
        await using var scenario = NewScenario(database.ConnectionString);
        await scenario.StartAsync(silos: 2);
        var ledgers = scenario.Counters.Ledgers;
        var beforeDump = Array.ConvertAll(ledgers, ledger => ledger.Newest);
        var dump = await server.DumpAsync(database.Name);
        await scenario.IncrementAllAsync(Verb.Increment);
        await scenario.IncrementAllAsync(Verb.IncrementThroughGrain);

        Array.ForEach(ledgers, ledger => ledger.BeginRestore());
        await server.RestoreAsync(dump, database.Name);
        await Gate.UntilAsync(() => scenario.Cluster.All.All(silo => silo.HasLogged(Scenario.CriticalLog)));
        await scenario.Cluster.ScaleToAsync(2);
        await scenario.Load.StopAsync();
        foreach (var key in Counters.Keys)
        {
            ledgers[key].EndRestore(beforeDump[key]);
        }

        // The busy counters were written during the dump, and since the restore, so they may be further on.
        var replies = await scenario.Counters.CallAllAsync(Verb.Read, () => scenario.Cluster.Running);
        Assert.Equal(beforeDump[Load.BusyCounters..], replies[Load.BusyCounters..].Select(reply => reply.Read));

        scenario.Load.Start();
        await scenario.IncrementAllAsync(Verb.Increment);
        await scenario.FinishAsync(expectsCriticalLog: true);
    }

    private Scenario NewScenario(string connectionString) =>
        new(Scenario.Quick(connectionString, FailureDetection.Never), output);
}
