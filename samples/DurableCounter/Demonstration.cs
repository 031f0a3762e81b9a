using F2.Storage;
using Spectre.Console;

namespace DurableCounter;

/// <summary>Runs the orchestration under skewed reads, shows where the state lives, and checks every counter.</summary>
internal sealed class Demonstration(IGrainFactory grains, Func<IEnumerable<F2Statistics>> statistics)
{
    public async Task<bool> RunAsync(int steps, CancellationToken cancellationToken)
    {
        var orchestration = grains.GetGrain<IOrchestration>("demonstration");
        var before = await orchestration.GetProgress();
        var progress = await orchestration.StartOrResume(steps);
        AnsiConsole.WriteLine(
            before.StepsPlanned == 0
                ? $"Starting {steps} steps. Kill this at any time and run it again: each step is applied exactly once."
            : before.IsFinished ? $"Continuing after step {before.StepsDone} with {steps} more."
            : $"Resuming after step {before.StepsDone} of {before.StepsPlanned}."
        );

        var (total, wrong) = await AnsiConsole
            .Progress()
            .StartAsync(async bars =>
            {
                var bar = bars.AddTask("Running steps", maxValue: progress.StepsPlanned - progress.StepsDone);
                for (; !progress.IsFinished; bar.Increment(1))
                {
                    cancellationToken.ThrowIfCancellationRequested();
                    progress = await orchestration.RunNextStep();
                    await grains.ReadPopularCountersAsync();
                }

                return await CheckAsync(
                    progress.StepsDone,
                    bars.AddTask("Checking counters", maxValue: Plan.Counters),
                    cancellationToken
                );
            });

        ShowTiers([.. statistics()]);
        AnsiConsole.MarkupLine(
            wrong == 0
                ? $"[green]All {Plan.Counters:N0} counters are right[/] after {progress.StepsDone} steps. Their total is {total:N0}."
                : $"[red]{wrong:N0} counters are wrong[/] after {progress.StepsDone} steps."
        );
        return wrong == 0;
    }

    private static void ShowTiers(F2Statistics[] silos)
    {
        var table = new Table()
            .Title($"Where the state lives, on {Silos.MemoryBudgetBytes >> 20} MiB a silo")
            .AddColumn("Tier");
        table.AddColumns(new TableColumn("Size").RightAligned(), new TableColumn("Reads answered").RightAligned());
        Row("Hot log, in memory", silo => silo.HotLogMemoryBytes, silo => silo.HotLogMemoryReads);
        Row("Hot log, on disk", silo => silo.HotLogBytes - silo.HotLogMemoryBytes, silo => silo.HotLogDiskReads);
        Row("Read cache", silo => silo.ReadCacheBytes, silo => silo.ReadCacheReads);
        Row("Cold log", silo => silo.ColdLogBytes, silo => silo.ColdLogReads);
        AnsiConsole.Write(table);

        void Row(string tier, Func<F2Statistics, long> bytes, Func<F2Statistics, long> reads) =>
            table.AddRow(tier, $"{silos.Sum(bytes) / 1048576.0:N1} MiB", $"{silos.Sum(reads):N0}");
    }

    private async Task<(long Total, int Wrong)> CheckAsync(
        int stepsDone,
        ProgressTask bar,
        CancellationToken cancellationToken
    )
    {
        var expected = new long[Plan.Counters];
        foreach (var (counter, amount) in Enumerable.Range(1, stepsDone).SelectMany(Plan.Additions))
        {
            expected[counter] += amount;
        }

        var values = new long[Plan.Counters];
        await Parallel.ForAsync(
            0,
            Plan.Counters,
            new ParallelOptions { MaxDegreeOfParallelism = 64, CancellationToken = cancellationToken },
            async (counter, _) =>
            {
                values[counter] = await grains.GetGrain<ICounter>(counter).GetValue();
                bar.Increment(1);
            }
        );
        return (values.Sum(), values.Where((value, counter) => value != expected[counter]).Count());
    }
}
