using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos;

/// <summary>
/// Runs a section in which each run starts with empty storage. Only one server is up at a time, so that its background
/// work does not fall on another system.
/// </summary>
/// <param name="suite">What was asked for.</param>
/// <param name="report">Collects the runs.</param>
/// <param name="budgetBytes">F2's memory budget.</param>
internal sealed class FreshRuns(Suite suite, Report report, long budgetBytes)
{
    /// <summary>Runs those of the systems that were asked for, in turn, and writes the report.</summary>
    public async Task MeasureAsync(IEnumerable<string> systems, Func<SiloJob, Job> newJob)
    {
        var remaining = systems.Where(suite.Includes).ToList();
        for (var round = 0; round < suite.Timing.Rounds; round++)
        {
            foreach (var system in remaining.ToList())
            {
                if (!await TryRunAsync(system, newJob))
                {
                    remaining.Remove(system);
                }
            }
        }

        report.Write(suite.Output);
    }

    /// <summary>Returns false if the system's server cannot be started.</summary>
    private async Task<bool> TryRunAsync(string system, Func<SiloJob, Job> newJob)
    {
        using var scratch = new Scratch(new DirectoryInfo(suite.Scratch.Path));
        Server server;
        try
        {
            server = await Server.StartAsync(system, scratch["data"], suite.Arguments.GetValue(SiloSuite.Schemas));
        }
        catch (BenchmarkException missing)
        {
            report.Note($"{system} was left out: {missing.Message}");
            return false;
        }

        await using (server)
        {
            var silo = new SiloJob(system, server.Location, budgetBytes, suite.Timing, [])
            {
                ServerId = server.ProcessId,
            };
            report.Add(system, await Worker.RunAsync(newJob(silo), suite.Cancellation));
        }

        return true;
    }
}
