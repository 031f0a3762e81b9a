using System.Collections.Concurrent;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.Simulation;

public class SimulationTests(ITestOutputHelper output)
{
    /// <summary>A seed fixes the events and the faults, but not how threads interleave.</summary>
    [Fact]
    public async Task Each_key_is_linearizable_and_each_partition_has_one_owner_whatever_befalls_the_cluster()
    {
        var seeds = Enumerable.Range(TestSettings.Get("F2_SEED", 0), TestSettings.Get("F2_SIMULATIONS", 12));
        var options = new ParallelOptions { MaxDegreeOfParallelism = TestSettings.Get("F2_SIMULATIONS_AT_ONCE", 2) };
        var tally = new Tally();
        ConcurrentQueue<string> failures = [];

        await Parallel.ForEachAsync(seeds, options, async (seed, _) =>
        {
            await using var run = new SimulationRun(seed, tally);
            tally.Count("seeds");
            if (await Record.ExceptionAsync(run.RunAsync) is { } failure)
            {
                failures.Enqueue($"Seed {seed} ({run.Story}):\n{run.Stores}\n{failure}");
            }
        });

        output.WriteLine($"{tally}");
        Assert.True(failures.IsEmpty, $"{failures.Count} seeds failed.\n\n{string.Join("\n\n", failures)}");
        Assert.NotEqual(0, tally["acknowledged changes"]);
    }
}
