using System.Diagnostics;
using F2.FailoverProcess;
using F2.TestServers;
using Orleans.Storage;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>Silos join and stop under load, with the default lease.</summary>
[Collection(nameof(SiloProcesses))]
public sealed class PlannedMoveTests(ITestOutputHelper output)
{
    public static TheoryData<int> Sizes => Scenario.IsMeasuring ? [10_000, 1_000_000] : [1_000];

    [ProcessTheory]
    [MemberData(nameof(Sizes))]
    public async Task Joins_and_stops_fail_no_storage_call_on_the_silos_that_stay(int states)
    {
        await using var server = await PostgreSqlServer.CreateAsync();
        var settings = new SiloSettings
        {
            ConnectionString = server.ConnectionString(),
            FailureDetection = Scenario.IsMeasuring ? FailureDetection.Default : FailureDetection.Never,
        };
        await using var scenario = new Scenario(settings, output);
        await scenario.StartAsync(silos: 2);
        await scenario.Cluster.Running[0].DoAsync(Verb.Fill, states);

        // The oldest silo stops, so two rounds replace both of the first ones.
        var rounds = Math.Max(2, TestSettings.Get("F2_MEASURE", 0));
        for (var round = 0; round < rounds; round++)
        {
            await ScaleAsync(scenario, silos: 3, $"{states} states, join");
            await ScaleAsync(scenario, silos: 2, $"{states} states, stop");
        }

        await scenario.FinishAsync();
    }

    private static string Describe(IEnumerable<CounterCall> calls)
    {
        var longest = calls.Select(call => call.Duration).DefaultIfEmpty().Max();
        return $"{longest.TotalMilliseconds:0} ms ({calls.Count()} calls, {calls.Count(HasFailed)} failed)";
    }

    /// <summary>Callers share the counters, so a conflict is a right answer.</summary>
    private static bool HasFailed(CounterCall call) => call.Failure is { Type: not nameof(InconsistentStateException) };

    private async Task ScaleAsync(Scenario scenario, int silos, string label)
    {
        await scenario.Load.StopAsync();
        var startedAt = Stopwatch.GetTimestamp();
        scenario.Load.Start();
        await scenario.Cluster.ScaleToAsync(silos);
        await scenario.Load.StopAsync();

        var staying = scenario.Cluster.Running;
        var calls = scenario.Counters.Calls.Where(call => call.StartedAt >= startedAt && staying.Contains(call.Silo));
        var byPath = calls.ToLookup(call => call.Verb == Verb.IncrementThroughGrain);
        var (grainCalls, storageCalls) = (byPath[true], byPath[false]);
        output.WriteLine(
            $"Measured: {label}: longest storage call {Describe(storageCalls)}, grain call {Describe(grainCalls)}."
        );
        Assert.Empty(storageCalls.Where(HasFailed).Select(call => call.Failure));

        await scenario.IncrementAllAsync(Verb.Increment);
    }
}
