using F2.FailoverProcess;
using F2.TestServers;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>A silo loses one part of the network, and is still called.</summary>
[Collection(nameof(SiloProcesses))]
public sealed class CutOffSiloTests(ITestOutputHelper output)
{
    [ProcessFact]
    public async Task A_silo_cut_off_from_PostgreSQL_loses_its_partitions_and_gets_them_back()
    {
        await using var database = await TestDatabase.CreateAsync();
        using var proxy = new TcpProxy(database.ConnectionString);
        var settings = Scenario.Quick(database.ConnectionString, FailureDetection.Never);
        await using var scenario = new Scenario(settings, output);
        await scenario.Cluster.UntilReadyAsync();
        var victim = scenario.Cluster.Launch(proxy.ConnectionString);
        await scenario.StartAsync(silos: 3);

        foreach (var cutOff in new Action[] { proxy.Cut, proxy.Blackhole })
        {
            cutOff();
            await scenario.IncrementAllAsync(Verb.Increment, except: victim);
            await scenario.Counters.TryReadAllAsync(victim).WaitAsync(Gate.Patience);

            // After the blackhole, the commits and folds that the silo had sent reach the server at last.
            proxy.Heal();
            await scenario.Cluster.ScaleToAsync(3);
            await scenario.IncrementAllAsync(Verb.Increment);
        }

        await scenario.FinishAsync();
    }

    [ProcessFact]
    public async Task A_silo_cut_off_from_the_others_for_a_while_serves_with_them_again()
    {
        await using var database = await TestDatabase.CreateAsync();
        var settings = Scenario.Quick(database.ConnectionString, FailureDetection.Never);
        await using var scenario = new Scenario(settings, output);
        await scenario.StartAsync(silos: 3);
        var victim = scenario.Cluster.Running[0];

        await victim.DoAsync(Verb.CutOffFromSilos);
        await Task.Delay(Scenario.LongerThanLease);
        await Task.WhenAll(scenario.Cluster.Running.Select(scenario.Counters.TryReadAllAsync)).WaitAsync(Gate.Patience);
        await victim.DoAsync(Verb.Reconnect);
        await scenario.Cluster.ScaleToAsync(3);

        await scenario.FinishAsync();
    }

    [ProcessFact]
    public async Task A_silo_cut_off_from_the_others_until_it_is_declared_dead_loses_its_partitions()
    {
        await using var database = await TestDatabase.CreateAsync();
        var settings = Scenario.Quick(database.ConnectionString, FailureDetection.Fast);
        await using var scenario = new Scenario(settings, output);
        await scenario.StartAsync(silos: 3);
        var victim = scenario.Cluster.Running[0];

        await victim.DoAsync(Verb.CutOffFromSilos);
        await scenario.IncrementAllAsync(Verb.Increment, except: victim);
        await scenario.Counters.TryReadAllAsync(victim).WaitAsync(Gate.Patience);
        await victim.Ended.WaitAsync(Gate.Patience);

        await scenario.FinishAsync();
    }
}
