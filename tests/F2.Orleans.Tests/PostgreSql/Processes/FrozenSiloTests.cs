using F2.FailoverProcess;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>
/// A silo gets SIGSTOP for longer than its lease, and the others write every counter meanwhile. When it thaws, reads of
/// all counters are waiting in its input, so it is asked before it can have heard that it lost its partitions.
/// </summary>
[Collection(nameof(SiloProcesses))]
public sealed class FrozenSiloTests(ITestOutputHelper output)
{
    private const int MaxJitterMilliseconds = 50;

    private static readonly Moment[] Moments = Enum.GetValues<Moment>();

    private enum Moment
    {
        Idle,
        UnderLoad,
        WhileItJoins,
        WhileItStops,
        WhileAnotherJoins,
    }

    [ProcessFact]
    public Task A_silo_that_thaws_before_it_is_declared_dead_serves_nothing_stale_and_takes_partitions_again() =>
        FreezeRepeatedlyAsync(FailureDetection.Never, TestSettings.Get("F2_FREEZES", Moments.Length));

    /// <summary>
    /// Each freeze costs a new process and Orleans' verdict, so a short run has only the first moments.
    /// </summary>
    [ProcessFact]
    public Task A_silo_that_thaws_after_it_is_declared_dead_serves_nothing_stale() =>
        FreezeRepeatedlyAsync(FailureDetection.Fast, TestSettings.Get("F2_FREEZES", 2));

    private static async Task FreezeAsync(Scenario scenario, TestDatabase database, Moment moment)
    {
        var cluster = scenario.Cluster;
        var isStopping = moment == Moment.WhileItStops;
        await cluster.ScaleToAsync(isStopping ? 3 : 2);
        await scenario.IncrementAllAsync(Verb.Increment);
        var victim = await ReachAsync(moment, scenario, database);

        await Task.Delay(Random.Shared.Next(MaxJitterMilliseconds));
        victim.Freeze();
        await Task.Delay(Scenario.LongerThanLease);
        scenario.Load.Start();
        var isToBeDeclaredDead = cluster.Settings.FailureDetection == FailureDetection.Fast;
        if (isToBeDeclaredDead)
        {
            await cluster.UntilDeclaredDeadAsync(victim);
        }

        await scenario.IncrementAllAsync(Verb.Increment, except: victim);
        var reads = scenario.Counters.TryReadAllAsync(victim);
        victim.Thaw();
        await reads.WaitAsync(Gate.Patience);
        if (isStopping)
        {
            await victim.UntilStoppedAsync();
        }
        else if (isToBeDeclaredDead)
        {
            await victim.Ended.WaitAsync(Gate.Patience);
        }

        scenario.Counters.AssertConsistent();
    }

    /// <summary>Returns the silo to freeze.</summary>
    private static async Task<Silo> ReachAsync(Moment moment, Scenario scenario, TestDatabase database)
    {
        var oldest = scenario.Cluster.Running[0];
        var generations = await ReadGenerationsAsync(database);
        switch (moment)
        {
            case Moment.Idle:
                await scenario.Load.StopAsync();
                return oldest;
            case Moment.UnderLoad:
                return oldest;
            case Moment.WhileItStops:
                oldest.BeginStop();
                await UntilPartitionsMoveAsync(database, generations);
                return oldest;
            default:
                var joining = scenario.Cluster.Launch();
                await joining.Started.WaitAsync(Gate.Patience);
                await UntilPartitionsMoveAsync(database, generations);
                return moment == Moment.WhileItJoins ? joining : oldest;
        }
    }

    private static Task<long[]> ReadGenerationsAsync(TestDatabase database) =>
        database.ScalarAsync<long[]>("SELECT array_agg(generation ORDER BY number) FROM f2.partition");

    /// <summary>It polls inside the server, because a move is over in less time than a few connections take.</summary>
    private static Task<int> UntilPartitionsMoveAsync(TestDatabase database, long[] generations) =>
        database.ExecuteAsync(
            $"""
            DO $$ BEGIN
                WHILE (SELECT array_agg(generation ORDER BY number) FROM f2.partition)
                    = ARRAY[{string.Join(',', generations)}]::bigint[]
                LOOP
                    PERFORM pg_sleep(0.005);
                END LOOP;
            END $$
            """
        );

    private async Task FreezeRepeatedlyAsync(FailureDetection detection, int freezes)
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var scenario = new Scenario(Scenario.Quick(database.ConnectionString, detection), output);
        await scenario.StartAsync(silos: 2);

        for (var freeze = 0; freeze < freezes; freeze++)
        {
            var moment = Moments[freeze % Moments.Length];
            output.WriteLine($"{DateTime.Now:HH:mm:ss.fff} {moment}");
            await FreezeAsync(scenario, database, moment);
        }

        await scenario.Cluster.ScaleToAsync(scenario.Cluster.Running.Length);
        await scenario.FinishAsync();
    }
}
