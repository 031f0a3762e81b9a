using System.CommandLine;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Endurance;

/// <summary>Memory, disk and the time to recover, with ten and a hundred times as much data as memory.</summary>
internal static class EnduranceSuite
{
    public static Command Create() =>
        Suite.Create(
            "endurance",
            "Memory, disk use and recovery time under endless writes.",
            ["overwrite", "create-and-delete"],
            ["F2"],
            async suite =>
            {
                var report = new Report("endurance", "Endless writes");
                var laps = suite.ByPreset(1, 3, 3);
                report.Note(
                    $"A budget of {EnduranceJob.BudgetBytes >> 20} MiB, "
                        + $"synced writes of {EnduranceJob.ValueBytes} bytes, "
                        + $"and {laps} laps of as many writes as there are keys. "
                        + "Disk use is the highest of the first and of the last lap. "
                        + "Recovery starts with a full journal."
                );
                foreach (
                    var (section, times) in from section in suite.Sections
                    from times in suite.ByPreset<int[]>([1], [10], [10, 100])
                    select (section, times)
                )
                {
                    var job = new EnduranceJob(
                        $"{section}, {times} times the budget",
                        suite.Scratch[$"{section}-{times}"],
                        times,
                        laps,
                        section != "overwrite",
                        IsRecovery: false
                    );
                    var run = (await Worker.RunAsync(job, suite.Cancellation))[0];
                    var recovery = (await Worker.RunAsync(job with { IsRecovery = true }, suite.Cancellation))[0];
                    report.Add("F2", [run with { Figures = run.Figures.Concat(recovery.Figures).ToDictionary() }]);
                    Directory.Delete(job.Directory, recursive: true);
                }

                report.Write(suite.Output);
            }
        );
}
