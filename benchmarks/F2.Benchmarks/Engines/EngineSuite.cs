using System.CommandLine;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

/// <summary>
/// The paper's evaluation at one machine's size. Each store is loaded once, and reused by every section that can.
/// </summary>
internal sealed class EngineSuite(Suite suite)
{
    private static readonly string[] AllSystems = ["F2", "FASTER", "RocksDB"];

    private readonly DataSet _ycsb = new(
        suite.Arguments.GetValue(EngineOptions.Records) ?? suite.ByPreset(30_000, 2_000_000, 20_000_000)
    );
    private readonly HashSet<string> _loaded = [];

    public static Command Create()
    {
        var command = Suite.Create(
            "engine",
            "F2 against FASTER and RocksDB, on YCSB and MixGraph, with journals off.",
            ["load", "cold", "workloads", "steady", "memory", "scale", "amplification", "growth", "sweeps"],
            AllSystems,
            suite => new EngineSuite(suite).RunAsync()
        );
        command.Add(EngineOptions.Workloads);
        command.Add(EngineOptions.Records);
        command.Add(EngineOptions.MaxWindow);
        return command;
    }

    /// <summary>A tenth of the data, raised for all to the least that FASTER runs in.</summary>
    public static long SharedMemory(DataSet data) =>
        Math.Max(data.Bytes / 10, FasterEngine.MinMemoryBytes(data.Records));

    private static EngineStep[] Steps(params IEnumerable<Workload> workloads) =>
        [.. workloads.Select(workload => new EngineStep(workload))];

    private async Task RunAsync()
    {
        foreach (var section in suite.Sections)
        {
            await (
                section switch
                {
                    "load" => LoadAsync(),
                    "cold" => ColdReadsAsync(),
                    "workloads" => WorkloadsAsync(),
                    "steady" => SteadyAsync(),
                    "amplification" => AmplificationAsync(),
                    "memory" => InMemoryAsync(),
                    "growth" => GrowthAsync(),
                    "scale" => ScaleAsync(),
                    _ => SweepsAsync(),
                }
            );
        }
    }

    private static Report NewReport(string name, string title, params DataSet[] data)
    {
        var report = new Report($"engine-{name}", title);
        Array.ForEach(data, set =>
            report.Note(
                $"{set.Name}: {set.Records:N0} records, {set.Bytes >> 20:N0} MiB. Each engine has {SharedMemory(set) >> 20} MiB, and its process {EngineJob.RuntimeBytes >> 20} MiB more."
            )
        );
        using var limit = MemoryLimit.TryCreate();
        if (limit is null)
        {
            report.Note(
                "No control group could be made, so the page cache is not limited, which favours FASTER. "
                    + "Run as root on Linux."
            );
        }

        return report;
    }

    private EngineJob Job(string system, DataSet data, EngineStep[] steps, long? memoryBytes = null)
    {
        var memory = Math.Max(16 << 20, memoryBytes ?? SharedMemory(data));
        return new EngineJob(
            system,
            suite.Scratch[$"{system.Split(',')[0]}-{data.Records}-{data.IsMixGraph}"],
            data,
            memory,
            suite.Timing,
            steps
        );
    }

    private async Task<List<Measurement>> LoadAsync(string system, DataSet data)
    {
        var load = Job(system, data, Steps(Workload.Load));
        if (!_loaded.Add(load.Directory))
        {
            Directory.Delete(load.Directory, recursive: true);
        }

        return await Worker.RunAsync(load, suite.Cancellation);
    }

    private async Task MeasureAsync(Report report, List<EngineJob> jobs, bool withMeans = false)
    {
        foreach (var job in jobs.Where(job => suite.Includes(job) && !_loaded.Contains(job.Directory)))
        {
            await LoadAsync(job.System, job.Data);
        }

        await suite.MeasureAsync(report, jobs, withMeans);
    }

    private async Task LoadAsync()
    {
        var report = NewReport("load", "Loading", _ycsb);
        for (var round = 0; round < suite.Timing.Rounds; round++)
        {
            foreach (var system in suite.Systems)
            {
                report.Add(system, await LoadAsync(system, _ycsb));
            }
        }

        report.Note("One thread inserts the keys in order, and the time includes making them durable.");
        report.Write(suite.Output);
    }

    private Task WorkloadsAsync()
    {
        // W comes first of those that write much, and fills the hot log, so that they all run with compaction under
        // way.
        EngineStep[] ycsb =
        [
            new(Workload.B),
            new(Workload.C),
            new(Workload.W, WarmUpWindows: 3, Windows: 5),
            new(Workload.A, Windows: 4),
            new(Workload.F, Windows: 2),
            new(Workload.D),
        ];

        // The busiest range of Prefix-Dist fits in memory, but takes a while to get there.
        EngineStep[] mixes = [new(Workload.AllDist), new(Workload.PrefixDist, WarmUpWindows: 4)];
        var dataSets = ChosenDataSets();
        List<EngineJob> jobs = [];
        foreach (var data in dataSets)
        {
            var steps = (data.IsMixGraph ? mixes : ycsb).Where(step => suite.Includes(step.Workload)).ToArray();
            jobs.AddRange(AllSystems.Select(system => Job(system, data, steps)));
        }

        return MeasureAsync(NewReport("workloads", "YCSB and MixGraph", dataSets), jobs, withMeans: true);
    }

    private Task SteadyAsync()
    {
        var dataSets = ChosenDataSets();
        var report = NewReport("steady", "YCSB and MixGraph in steady state", dataSets);
        return new SteadySection(suite, report).RunAsync(dataSets);
    }

    /// <summary>The data sets of the workloads that were asked for.</summary>
    private DataSet[] ChosenDataSets()
    {
        var workloads = Workload.Published.Where(workload => suite.Includes(workload));
        DataSet[] all = [_ycsb, _ycsb with { IsMixGraph = true }];
        return Array.FindAll(all, data => workloads.Any(workload => workload.RunsOn(data)));
    }

    private async Task ColdReadsAsync()
    {
        const string Work = "disk reads, during uniform reads";
        var report = NewReport("cold", "Uniform cold reads", _ycsb);
        var job = Job("F2", _ycsb, Steps(new Workload("uniform reads", 1, KeyChoice.Uniform)));
        await (_loaded.Contains(job.Directory) ? Task.CompletedTask : LoadAsync("F2", _ycsb));
        for (var round = 0; round < suite.Timing.Rounds; round++)
        {
            var reads = (await Worker.RunAsync(job, suite.Cancellation))[0];
            report.Add("F2", [reads, new Measurement(Work, reads.PerSecond * reads.Figures["disk reads/op"], [])]);
            if (
                await Fio.MeasureAsync(
                    Work,
                    suite.Scratch["fio"],
                    _ycsb.Bytes,
                    suite.Timing.Measure,
                    suite.Cancellation
                ) is
                { } limit
            )
            {
                report.Add("fio", [limit]);
            }
            else if (round == 0)
            {
                report.Note("fio is missing or cannot use io_uring, so the disk's limit was not measured.");
            }
        }

        report.Write(suite.Output);
    }

    private Task AmplificationAsync()
    {
        var report = new Report("engine-amplification", "Write amplification");
        var (data, step) = (
            new DataSet(Math.Min(_ycsb.Records, 2_000_000)),
            new EngineStep(Workload.A, WarmUpWindows: suite.ByPreset(1, 15, 9), Windows: suite.ByPreset(1, 10, 12))
        );
        report.Note(
            $"{data.Records:N0} records, with a tenth of their size as memory, "
                + "so that all three logs are being compacted. Each run warms up for "
                + $"{step.WarmUpWindows * suite.Timing.Measure} s and measures for "
                + $"{step.Windows * suite.Timing.Measure} s."
        );
        return MeasureAsync(report, [Job("F2", data, [step], data.Bytes / 10)]);
    }

    private Task InMemoryAsync()
    {
        var (report, data) = (
            new Report("engine-memory", "All in memory"),
            new DataSet(Math.Min(_ycsb.Records, 1_000_000))
        );
        report.Note($"{data.Records:N0} records, loaded by the process that reads them.");
        Workload[] workloads = [Workload.A, Workload.C];
        EngineStep[] steps =
        [
            // Writing every key brings the records into the mutable region, from which the load's checkpoint took them.
            new(Workload.Load with { Name = "" }),
            new(new Workload("", 0, KeyChoice.Uniform), 1, Windows: 0.1),
            new(Workload.A with { Name = "" }, 1, Windows: 1),
            .. from threads in Enumerable.Range(1, 2)
            from workload in workloads
            select new EngineStep(
                workload with
                {
                    Name = $"{workload.Name}, {threads} thread{(threads > 1 ? "s" : "")}",
                },
                threads
            ),
        ];
        return suite.MeasureAsync(
            report,
            AllSystems[..2]
                .Select(system =>
                    Job(system, data, steps, 2L << 30) with
                    {
                        Directory = suite.Scratch[$"{system}-memory"],
                    }
                ),
            withMeans: true
        );
    }

    private Task ScaleAsync()
    {
        var report = new Report("engine-scale", "Ten times the records");
        report.Note("Memory is a tenth of the data at both sizes.");
        DataSet[] sizes = [_ycsb, new(_ycsb.Records / 10)];
        return MeasureAsync(
            report,
            [
                .. sizes.Select(data =>
                    Job(
                        data == _ycsb ? "F2" : $"F2, {data.Records:N0} records",
                        data,
                        Steps(Workload.B, Workload.A),
                        data.Bytes / 10
                    )
                ),
            ]
        );
    }

    private Task GrowthAsync()
    {
        var job = new GrowthJob(
            suite.Scratch["growth"],
            BudgetBytes: suite.ByPreset(16, 16, 64) << 20,
            Stretches: suite.ByPreset(2, 4, 12),
            KeysPerStretch: suite.ByPreset(10_000, 1_000_000, 4_000_000),
            ScanSeconds: suite.ByPreset(5, 5, 30),
            suite.Timing
        );
        var report = new Report("engine-growth", "A growing store, and its scan");
        report.Note(
            $"{GrowthJob.Writers} writers insert {GrowthRecords.KeyBytes}-byte keys with "
                + $"{GrowthRecords.ValueBytes}-byte values, on a budget of {job.BudgetBytes >> 20} MiB. Each row is "
                + $"a stretch of {job.KeysPerStretch:N0} keys. The scan starts once the disk rests, checks every "
                + $"record, and is cut off after {job.ScanSeconds} s."
        );
        return suite.MeasureAsync(report, [job]);
    }

    private Task SweepsAsync()
    {
        var report = NewReport("sweeps", "Sweeps of YCSB-B", _ycsb);
        double[] thetas = [0.67, 0.9];
        double[] shares = [0.025, 0.25];
        EngineStep[] steps =
        [
            new(Workload.B with { Name = "Zipf 0.99" }),
            .. Steps(thetas.Select(theta => Workload.B with { Name = $"Zipf {theta}", Theta = theta })),
            new(Workload.B with { Name = "one core" }, Cores: 1),
        ];
        List<EngineJob> jobs = [];
        foreach (var system in AllSystems[..2])
        {
            jobs.Add(Job(system, _ycsb, steps));
            jobs.Add(
                Job(system, _ycsb, Steps(Workload.B with { Name = "no read cache" })) with
                {
                    HasReadCache = false,
                }
            );
            jobs.AddRange(
                shares
                    .Where(share => system == "F2" || share * _ycsb.Bytes >= FasterEngine.MinMemoryBytes(_ycsb.Records))
                    .Select(share =>
                        Job(
                            system,
                            _ycsb,
                            Steps(Workload.B with { Name = $"memory {100 * share}% of the data" }),
                            (long)(share * _ycsb.Bytes)
                        )
                    )
            );
        }

        report.Note("FASTER is left out where its index does not fit in the memory.");
        return MeasureAsync(report, jobs);
    }
}
