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
        foreach (var (workload, threads, cores, settles, windows) in Steps)
        {
            // FASTER copies its whole index to recover it or to save it, so the limit holds only between those.
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            MemoryLimit?.Set(MemoryBytes + RuntimeBytes);
            LimitCores(cores);
            var (meter, keys, isLoad) = (new Meter(), new KeyPicker(Data, workload), workload.Keys == KeyChoice.Load);
            var measurement = await meter.RunAsync(
                workload.Name,
                Math.Max(warmUp, settles * Timing.Measure),
                isLoad ? 0 : windows * Timing.Measure,
                RunAsync,
                engine.Counters
            );
            warmUp = isLoad ? warmUp : Timing.Settle;
            if (workload.Name != "")
            {
                report(measurement);
            }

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
);
