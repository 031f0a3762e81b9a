using F2.Storage;
using Spectre.Console;

namespace DurableCounter;

/// <summary>
/// Starts an orchestration, watches it while reading a few counters often, shows where the state lives, and checks
/// every counter.
/// </summary>
internal sealed class Demonstration(IGrainFactory grains, Storage storage, Func<IEnumerable<F2Statistics>> statistics)
{
    private const double BytesPerMiB = 1 << 20;
    private const int ParallelChecks = 64;

    /// <summary>Returns whether every counter has the value that the steps should have given it.</summary>
    public async Task<bool> RunAsync(int steps, CancellationToken cancellationToken)
    {
        var orchestration = grains.GetGrain<IOrchestration>("demonstration");
        var before = await orchestration.GetProgress();
        var progress = await orchestration.Start(new Order(steps));
        AnsiConsole.WriteLine(DescribeStart(before, steps));

        var outcome = await AnsiConsole
            .Progress()
            .StartAsync(async bars =>
            {
                var stepsDone = await WatchStepsAsync(orchestration, progress, bars, cancellationToken);
                return await CheckCountersAsync(stepsDone, bars, cancellationToken);
            });

        ShowTiers([.. statistics()]);
        AnsiConsole.MarkupLine(DescribeOutcome(outcome));
        return outcome.WrongCounters == 0;
    }

    private static string DescribeStart(Progress? before, int steps)
    {
        if (before is null)
        {
            return $"Starting {steps} steps. "
                + "Kill this at any time and run it again: each step is applied exactly once.";
        }

        if (before.IsFinished)
        {
            return $"Continuing after step {before.StepsDone} with {steps} more.";
        }

        return $"Resuming after step {before.StepsDone} of {before.StepsPlanned}.";
    }

    private static string DescribeOutcome(Outcome outcome)
    {
        if (outcome.WrongCounters > 0)
        {
            return $"[red]{outcome.WrongCounters:N0} counters are wrong[/] after {outcome.StepsDone} steps.";
        }

        return $"[green]All {Plan.Counters:N0} counters are right[/] after {outcome.StepsDone} steps. "
            + $"Their total is {outcome.Total:N0}.";
    }

    private void ShowTiers(F2Statistics[] silos)
    {
        var table = new Table();
        var subject = storage.IsInPostgreSql ? "What the cache holds" : "Where the state lives";
        table.Title($"{subject}, on {Silos.MemoryBudgetBytes >> 20} MiB a silo");
        table.AddColumn("Tier");
        table.AddColumn(new TableColumn("Size").RightAligned());
        table.AddColumn(new TableColumn("Reads answered").RightAligned());
        AddRow("Hot log, in memory", silo => silo.HotLogMemoryBytes, silo => silo.HotLogMemoryReads);
        AddRow("Hot log, on disk", silo => silo.HotLogBytes - silo.HotLogMemoryBytes, silo => silo.HotLogDiskReads);
        AddRow("Read cache", silo => silo.ReadCacheBytes, silo => silo.ReadCacheReads);
        AddRow("Cold log", silo => silo.ColdLogBytes, silo => silo.ColdLogReads);
        AnsiConsole.Write(table);
        if (storage.IsInPostgreSql)
        {
            AnsiConsole.WriteLine($"The state is in PostgreSQL, in the view {storage.Schema}.grain_state.");
        }

        void AddRow(string tier, Func<F2Statistics, long> bytes, Func<F2Statistics, long> reads) =>
            table.AddRow(tier, $"{silos.Sum(bytes) / BytesPerMiB:N1} MiB", $"{silos.Sum(reads):N0}");
    }

    private static long[] ExpectedValuesAfter(int stepsDone)
    {
        var expected = new long[Plan.Counters];
        for (var step = 1; step <= stepsDone; step++)
        {
            foreach (var (counter, amount) in Plan.Additions(step))
            {
                expected[counter] += amount;
            }
        }

        return expected;
    }

    /// <summary>Waits until the orchestration has finished, and returns how many steps it has done in all.</summary>
    private async Task<int> WatchStepsAsync(
        IOrchestration orchestration,
        Progress progress,
        ProgressContext bars,
        CancellationToken cancellationToken
    )
    {
        var bar = bars.AddTask("Running steps", maxValue: progress.StepsPlanned);
        while (!progress.IsFinished)
        {
            cancellationToken.ThrowIfCancellationRequested();
            await grains.ReadPopularCountersAsync();
            progress = (await orchestration.GetProgress())!;
            bar.Value = progress.StepsDone;
        }

        return progress.StepsDone;
    }

    private async Task<Outcome> CheckCountersAsync(
        int stepsDone,
        ProgressContext bars,
        CancellationToken cancellationToken
    )
    {
        var bar = bars.AddTask("Checking counters", maxValue: Plan.Counters);
        var expected = ExpectedValuesAfter(stepsDone);
        var values = new long[Plan.Counters];
        var options = new ParallelOptions
        {
            MaxDegreeOfParallelism = ParallelChecks,
            CancellationToken = cancellationToken,
        };
        await Parallel.ForAsync(0, Plan.Counters, options, async (counter, _) =>
        {
            values[counter] = await grains.GetGrain<ICounter>(counter).GetValue();
            bar.Increment(1);
        });

        var wrongCounters = Enumerable.Range(0, Plan.Counters).Count(counter => values[counter] != expected[counter]);
        return new Outcome(stepsDone, values.Sum(), wrongCounters);
    }

    private sealed record Outcome(int StepsDone, long Total, int WrongCounters);
}
