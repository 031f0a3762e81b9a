using System.Diagnostics;
using F2.FailoverProcess;
using F2.TestServers;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>Silos are killed under load, and their directories deleted.</summary>
[Collection(nameof(SiloProcesses))]
public sealed class LostSiloTests(ITestOutputHelper output)
{
    /// <summary>Orleans' timing varies from run to run, so a measurement takes turns between the providers.</summary>
    public static TheoryData<string, int> Runs()
    {
        if (!Scenario.IsMeasuring)
        {
            return new() { { nameof(StorageKind.F2), 1 } };
        }

        var runs = new TheoryData<string, int>();
        for (var run = 1; run <= TestSettings.Get("F2_MEASURE", 0); run++)
        {
            runs.Add(nameof(StorageKind.F2), run);
            runs.Add(nameof(StorageKind.Redis), run);
        }

        return runs;
    }

    [ProcessTheory]
    [MemberData(nameof(Runs))]
    public async Task Every_grain_answers_again_after_a_silo_is_destroyed(string provider, int run)
    {
        await using var server = await PostgreSqlServer.CreateAsync();
        var settings = Scenario.IsMeasuring
            ? new SiloSettings
            {
                ConnectionString = server.ConnectionString(),
                Provider = Enum.Parse<StorageKind>(provider),
            }
            : Scenario.Quick(server.ConnectionString(), FailureDetection.Fast);
        await using var scenario = new Scenario(settings, output);
        await scenario.StartAsync(silos: 3);

        var sinceKill = Stopwatch.StartNew();
        await scenario.Cluster.Running[0].DestroyAsync();
        await scenario.IncrementAllAsync(Verb.IncrementThroughGrain);
        var seconds = sinceKill.Elapsed.TotalSeconds;
        output.WriteLine($"Measured: {provider}, run {run}: every grain answered {seconds:0.0} s after the kill.");

        await scenario.FinishAsync();
    }

    [ProcessFact]
    public async Task One_new_silo_has_every_write_after_all_silos_are_destroyed()
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var scenario = new Scenario(
            Scenario.Quick(database.ConnectionString, FailureDetection.Fast),
            output
        );
        await scenario.StartAsync(silos: 3);

        await Task.WhenAll(scenario.Cluster.Running.Select(silo => silo.DestroyAsync()));
        await scenario.Cluster.ScaleToAsync(1);

        await scenario.FinishAsync();
    }

    [ProcessFact(needsPgBouncer: true)]
    public async Task A_destroyed_silo_is_replaced_through_a_pooler_in_transaction_mode()
    {
        await using var database = await TestDatabase.CreateAsync();
        var pooler = await database.PgBouncerConnectionStringAsync();
        await using var scenario = new Scenario(Scenario.Quick(pooler, FailureDetection.Fast), output);
        await scenario.StartAsync(silos: 3);

        await scenario.Cluster.Running[0].DestroyAsync();
        await scenario.IncrementAllAsync(Verb.Increment);
        await scenario.Cluster.ScaleToAsync(3);

        await scenario.FinishAsync();
    }
}
