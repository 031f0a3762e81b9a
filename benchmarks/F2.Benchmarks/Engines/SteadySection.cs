using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

/// <summary>
/// YCSB and MixGraph in steady state. Each run loads a new store, ages it until every compaction has begun, and then
/// times each workload over several rounds of compaction.
/// </summary>
/// <param name="suite">What was asked for.</param>
/// <param name="report">Collects the runs.</param>
internal sealed class SteadySection(Suite suite, Report report)
{
    private const string Ageing = "ageing";
    private const string CompactingFaster = "FASTER, compacting";
    private const int WantedRounds = 3;

    // F2 comes first, because the disk that it takes is FASTER's bound.
    private static readonly string[] Systems = ["F2", CompactingFaster, "FASTER, no compaction", "RocksDB"];

    private readonly RoundsGoal _ageingGoal = new(Rounds: 1, MaxSeconds: suite.ByPreset(0.1, 60, 300));
    private readonly RoundsGoal _goal = new(
        WantedRounds,
        MaxSeconds: suite.Arguments.GetValue(EngineOptions.MaxWindow) ?? suite.ByPreset(0.1, 30, 120)
    );

    public async Task RunAsync(DataSet[] dataSets)
    {
        if (suite.Includes(CompactingFaster) && !suite.Includes("F2"))
        {
            report.Note($"\"{CompactingFaster}\" was left out: its bound on disk comes from a run of F2.");
        }

        for (var round = 0; round < suite.Timing.Rounds; round++)
        {
            foreach (var data in dataSets)
            {
                await RunAllSystemsAsync(data);
            }
        }

        report.Note(
            "Each store is loaded, and then overwritten until each of its compactions has run. A window begins where "
                + $"a round ends, and lasts until each compaction that the work causes has run {WantedRounds} rounds, "
                + $"or for {_goal.MaxSeconds} s. A row whose \"{Columns.FewestRounds}\" is below {WantedRounds} is "
                + "not in steady state. For FASTER a round frees one file of its log, and for RocksDB it is a "
                + "compaction of level 0."
        );
        report.Note(
            "FASTER compacts by lookups, and its writers wait when its log is longer than the most that F2's files "
                + "took in the same round. RocksDB has no bound."
        );
        report.Write(suite.Output, withMeans: true);
    }

    private async Task RunAllSystemsAsync(DataSet data)
    {
        long? f2PeakBytes = null;
        foreach (var system in Systems.Where(suite.Includes))
        {
            var job = NewJob(system, data);
            if (system == CompactingFaster)
            {
                if (f2PeakBytes is null)
                {
                    continue;
                }

                // In a run too short for F2 to make garbage, its size might not hold FASTER's live records.
                var leastBoundBytes = (data.Bytes * 3 / 2) + job.MemoryBytes;
                job = job with { DiskBoundBytes = Math.Max(f2PeakBytes.Value, leastBoundBytes) };
                report.Note($"FASTER's bound for {data.Name} was {job.DiskBoundBytes >> 20:N0} MiB.");
            }

            if (system == "F2")
            {
                var runs = await RunAsync(job);
                f2PeakBytes = (long)runs.Max(run => run.Figures[Columns.PeakDisk]) << 20;
            }
            else
            {
                await RunPeerAsync(job);
            }
        }
    }

    /// <summary>The section takes long, so a peer that fails is named in the report and the others go on.</summary>
    private async Task RunPeerAsync(EngineJob job)
    {
        try
        {
            await RunAsync(job);
        }
        catch (BenchmarkException failure)
        {
            report.Note($"A run on {job.Data.Name} is missing: {failure.Message}");
        }
    }

    private async Task<List<Measurement>> RunAsync(EngineJob job)
    {
        List<Measurement> runs;
        Directory.CreateDirectory(job.Directory);
        try
        {
            runs = await Worker.RunAsync(job, suite.Cancellation);
        }
        finally
        {
            Directory.Delete(job.Directory, recursive: true);
        }

        var ageing = runs.Single(run => run.Work == Ageing);
        if (ageing.Figures.TryGetValue(Columns.FewestRounds, out var rounds) && rounds < _ageingGoal.Rounds)
        {
            report.Note($"{job.System}: a compaction had not run when the ageing for {job.Data.Name} was cut off.");
        }

        if (ageing.Figures.TryGetValue(Columns.WorstSecond, out var worstSecond))
        {
            report.Note(
                $"{job.System}, while ageing for {job.Data.Name}: the worst second had {worstSecond:N0}% of the mean, "
                    + $"and the longest call took {ageing.Figures[Columns.LongestCall]:N0} ms."
            );
        }

        report.Add(job.System, runs.Where(run => run.Work != Ageing));
        return runs;
    }

    private EngineJob NewJob(string system, DataSet data)
    {
        var workloads = Workload.Published.Where(workload => workload.RunsOn(data) && suite.Includes(workload));
        var overwrites = new Workload(Ageing, Reads: 0, data.IsMixGraph ? KeyChoice.MixGraphAll : KeyChoice.Zipf);
        EngineStep[] steps =
        [
            new(Workload.Load with { Name = "" }),
            new(overwrites) { Goal = _ageingGoal },
            .. workloads.Select(NewStep),
        ];
        return new EngineJob(
            system,
            suite.Scratch["steady"],
            data,
            EngineSuite.SharedMemory(data),
            suite.Timing,
            steps
        );
    }

    private EngineStep NewStep(Workload workload)
    {
        // The busiest range of Prefix-Dist fits in memory, but takes a while to get there.
        var warmUpWindows = workload == Workload.PrefixDist ? 4 : 2;

        // Rounds may be short, and a worst second says little about a few seconds.
        var leastWindows = workload.Writes ? 4 : 1;
        return new EngineStep(workload, WarmUpWindows: warmUpWindows, Windows: leastWindows) { Goal = _goal };
    }
}
