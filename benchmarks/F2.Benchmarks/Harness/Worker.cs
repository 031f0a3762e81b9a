using System.CommandLine;
using System.Diagnostics;
using System.Text.Json;

namespace F2.Benchmarks.Harness;

/// <summary>
/// Runs each job in a process of its own, so that no system inherits another's heap, threads or compiled code.
/// </summary>
internal static class Worker
{
    private const int KilledExitCode = 137;

    public static Command Create()
    {
        var command = new Command("worker") { Hidden = true };
        command.SetAction(
            async (_, _) =>
            {
                // The job comes once the process is in its control group. The end of the input means that the parent is
                // gone.
                var job = JsonSerializer.Deserialize<Job>(Console.ReadLine()!)!;
                new Thread(() => Environment.Exit(Console.ReadLine() is null ? 1 : 0)) { IsBackground = true }.Start();
                await job.RunAsync(measurement => Console.WriteLine(JsonSerializer.Serialize(measurement)));
            }
        );
        return command;
    }

    public static async Task<List<Measurement>> RunAsync(Job job, CancellationToken cancellationToken)
    {
        using var limit = job is Engines.EngineJob ? MemoryLimit.TryCreate() : null;
        var start = new ProcessStartInfo("dotnet", [typeof(Worker).Assembly.Location, "worker"])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        };

        // The runtime sizes its youngest generation by the processor's cache, which can be more than an engine's whole
        // budget.
        start.Environment.TryAdd("DOTNET_GCgen0size", job.RunsSilos ? "0x4000000" : "0x1000000");

        // It would also cap its heap at three quarters of the memory limit, and FASTER keeps its index and log there.
        start.Environment.TryAdd("DOTNET_GCHeapHardLimit", "0x100000000");

        if (job is PostgreSql.SpeedJob)
        {
            // Orleans asks for the server collector. A fixed number of heaps keeps it from adapting in a timed part.
            start.Environment.TryAdd("DOTNET_gcServer", "1");
            start.Environment.TryAdd("DOTNET_GCDynamicAdaptationMode", "0");
        }

        using var process = Process.Start(start)!;
        try
        {
            limit?.Add(process.Id);
            await process.StandardInput.WriteLineAsync(JsonSerializer.Serialize(job with { MemoryLimit = limit }));
            List<Measurement> measurements = [];
            while (await process.StandardOutput.ReadLineAsync(cancellationToken) is { } line)
            {
                measurements.Add(JsonSerializer.Deserialize<Measurement>(line)!);
                var (work, perSecond, figures) = measurements[^1];
                Console.Error.WriteLine(
                    $"  {job.System}, {work}: {perSecond:N0}/s; {string.Join(", ", figures.Select(figure => $"{figure.Key} {Report.Format(figure.Value)}"))}"
                );
            }

            await process.WaitForExitAsync(cancellationToken);
            return process.ExitCode switch
            {
                0 => measurements,
                KilledExitCode => throw new BenchmarkException(
                    $"{job.System} was killed, probably because it outgrew its memory limit."
                ),
                var code => throw new BenchmarkException($"{job.System} failed with exit code {code}."),
            };
        }
        finally
        {
            process.Kill();
            await process.WaitForExitAsync(CancellationToken.None);
        }
    }
}
