using System.Diagnostics;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

/// <summary>A key-value engine with its journal off, driven in the way that suits it best.</summary>
internal interface IEngine : IAsyncDisposable
{
    /// <summary>Runs callers until they end.</summary>
    /// <param name="newCaller">Makes a caller. The engine decides how many it needs.</param>
    /// <param name="threads">
    /// The number of threads for work that never waits for the disk, or null to keep the disk's queue full.
    /// </param>
    Task RunAsync(Func<Caller> newCaller, int? threads);

    /// <summary>Makes a load durable.</summary>
    Task SaveAsync();

    Dictionary<string, double> Counters() => [];

    /// <summary>The rounds so far of each kind of compaction that a workload with writes causes.</summary>
    long[] CompactionRounds(Workload workload);
}

internal sealed record EngineJob(
    string System,
    string Directory,
    DataSet Data,
    long MemoryBytes,
    Timing Timing,
    EngineStep[] Steps
) : Job(System)
{
    /// <summary>What a process needs besides its engine: the runtime, compiled code, the GC heap and threads.</summary>
    public const long RuntimeBytes = 160 << 20;

    public bool HasReadCache { get; init; } = true;

    /// <summary>The length within which FASTER keeps its log, or null for no compaction.</summary>
    public long? DiskBoundBytes { get; init; }

    public static Task OnThreadsAsync(int count, Action body) =>
        Task.WhenAll(
            Enumerable.Range(0, count).Select(_ => Task.Factory.StartNew(body, TaskCreationOptions.LongRunning))
        );

    public override async Task RunAsync(Action<Measurement> report)
    {
        MemoryLimit.DropFromPageCache(Directory);
        await using var engine = Product switch
        {
            "F2" => await F2Engine.OpenAsync(this),
            "FASTER" => new FasterEngine(this),
            _ => (IEngine)new RocksDbEngine(this),
        };

        await UntilDiskRestsAsync(Timing.Settle);
        var (warmUp, seed) = (Timing.Jit, (long)Environment.ProcessId << 32);
        foreach (var step in Steps)
        {
            var (workload, threads, cores, settles, windows) = step;

            // FASTER copies its whole index to recover it or to save it, so the limit holds only between those.
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            MemoryLimit?.Set(MemoryBytes + RuntimeBytes);
            LimitCores(cores);
            var (meter, keys, isLoad) = (new Meter(), new KeyPicker(Data, workload), workload.Keys == KeyChoice.Load);
            var warmUpSeconds = Math.Max(warmUp, settles * Timing.Measure);
            var seconds = isLoad ? 0 : windows * Timing.Measure;
            var measurement = step.Goal is { } goal
                ? await MeasureSteadyAsync(new SteadyWindow(warmUpSeconds, seconds, goal, CountRounds), MeasureAsync)
                : await MeasureAsync(new Window(warmUpSeconds, seconds));
            warmUp = isLoad ? warmUp : Timing.Settle;
            if (workload.Name != "")
            {
                report(measurement);
            }

            long[] CountRounds() => workload.Writes ? engine.CompactionRounds(workload) : [];

            Task<Measurement> MeasureAsync(Window window) =>
                meter.RunAsync(workload.Name, window, RunAsync, engine.Counters);

            async Task RunAsync()
            {
                await engine.RunAsync(
                    () => new Caller(Data, workload, keys, meter, (ulong)Interlocked.Increment(ref seed)),
                    isLoad ? 1 : threads
                );
                MemoryLimit?.Set(null);
                await (isLoad ? engine.SaveAsync() : Task.CompletedTask);
            }
        }
    }

    /// <summary>
    /// An engine may open with compaction left over from its load or last run, which is no part of this one's work.
    /// </summary>
    public static async Task UntilDiskRestsAsync(double seconds)
    {
        (double, double) before;
        do
        {
            before = Meter.DiskBytesOf(Environment.ProcessId);
            await Task.Delay(TimeSpan.FromSeconds(seconds));
        } while (before != Meter.DiskBytesOf(Environment.ProcessId));
    }

    private async Task<Measurement> MeasureSteadyAsync(SteadyWindow window, Func<Window, Task<Measurement>> measure)
    {
        await using var disk = new DirectoryWatch(Directory);
        var measurement = await measure(window);
        window.AddFigures(measurement);
        measurement.Figures[Columns.PeakDisk] = disk.PeakBytes >> 20;
        return measurement;
    }

    /// <summary>
    /// A thread takes its cores from the one that starts it, so setting all present threads covers later ones.
    /// </summary>
    private static void LimitCores(int? cores)
    {
        if (cores is not null && OperatingSystem.IsLinux())
        {
            using var taskset = Process.Start(
                new ProcessStartInfo("taskset", ["-a", "-c", "-p", $"0-{cores - 1}", $"{Environment.ProcessId}"])
                {
                    RedirectStandardOutput = true,
                }
            )!;
            taskset.StandardOutput.ReadToEnd();
        }
    }
}

/// <param name="Workload">The work. One without a name is not reported.</param>
/// <param name="Threads">See <see cref="IEngine.RunAsync"/>.</param>
/// <param name="Cores">The cores that the process may use from this step on.</param>
/// <param name="WarmUpWindows">The least warm-up, in the preset's timed windows.</param>
/// <param name="Windows">
/// The length of the measurement, in the same. Work that compacts needs several to span a round.
/// </param>
internal sealed record EngineStep(
    Workload Workload,
    int? Threads = null,
    int? Cores = null,
    double WarmUpWindows = 0,
    double Windows = 1
)
{
    /// <summary>If set, the measurement goes on after its windows until compaction has run often enough.</summary>
    public RoundsGoal? Goal { get; init; }
}
