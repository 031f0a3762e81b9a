using System.Collections.Concurrent;
using Xunit.Abstractions;

namespace F2.Orleans.Tests.Simulation;

/// <summary>One seed of a simulation. It fixes the events and the faults, but not how threads interleave.</summary>
internal interface ISimulationRun : IAsyncDisposable
{
    /// <summary>What has happened so far.</summary>
    string Story { get; }

    /// <summary>What each node holds and knows, for whoever reads a failure.</summary>
    string Nodes { get; }

    Task RunAsync();
}

/// <summary>Runs the seeds that <c>F2_SEED</c> and <c>F2_SIMULATIONS</c> name, and reports all that fail.</summary>
internal static class Seeds
{
    public static async Task<Tally> RunAsync(
        Func<int, Tally, ISimulationRun> createRun,
        int usualCount,
        int usualAtOnce,
        ITestOutputHelper output
    )
    {
        var seeds = Enumerable.Range(TestSettings.Get("F2_SEED", 0), TestSettings.Get("F2_SIMULATIONS", usualCount));
        var atOnce = TestSettings.Get("F2_SIMULATIONS_AT_ONCE", usualAtOnce);
        var tally = new Tally();
        ConcurrentQueue<string> failures = [];

        await Parallel.ForEachAsync(seeds, new ParallelOptions { MaxDegreeOfParallelism = atOnce }, async (seed, _) =>
        {
            await using var run = createRun(seed, tally);
            tally.Count("seeds");
            if (await Record.ExceptionAsync(run.RunAsync) is { } failure)
            {
                failures.Enqueue($"Seed {seed} ({run.Story}):\n{run.Nodes}\n{failure}");
            }
        });

        output.WriteLine($"{tally}");
        Assert.True(failures.IsEmpty, $"{failures.Count} seeds failed.\n\n{string.Join("\n\n", failures)}");
        return tally;
    }
}
