using System.Diagnostics;
using System.Globalization;
using HdrHistogram;

namespace F2.Benchmarks.Harness;

/// <summary>
/// Times one work: callers run until told to stop, and only what they complete after the warm-up counts.
/// </summary>
internal sealed class Meter
{
    private static readonly long MaxTicks = 600 * Stopwatch.Frequency;

    private readonly LongConcurrentHistogram _latencies = new(1, MaxTicks, 2);
    private readonly List<Tally> _tallies = [];
    private volatile bool _hasWindowBegun;
    private volatile bool _stopped;

    public bool IsStopped => _stopped;

    public bool HasWindowBegun => _hasWindowBegun;

    /// <summary>When the timed window began, by <see cref="Environment.TickCount64"/>.</summary>
    public long WindowStartMs { get; private set; }

    /// <summary>What the callers have written, in the timed window and outside it.</summary>
    public long BytesWritten
    {
        get
        {
            lock (_tallies)
            {
                return _tallies.Sum(tally => tally.BytesWritten);
            }
        }
    }

    public double LongestCallMs
    {
        get
        {
            lock (_tallies)
            {
                return _tallies.Select(tally => tally.LongestCallMs).DefaultIfEmpty().Max();
            }
        }
    }

    public static double PeakMemoryMib => Process.GetCurrentProcess().PeakWorkingSet64 / 1048576.0;

    /// <param name="sampleEvery">
    /// Takes the percentiles from one in this many operations, a power of two, where the precise clock would cost as
    /// much as they do.
    /// </param>
    public Tally NewTally(int sampleEvery = 1)
    {
        lock (_tallies)
        {
            _tallies.Add(new Tally(this, sampleEvery));
            return _tallies[^1];
        }
    }

    /// <summary>Runs the callers. With no time to measure, they run to their own end and all of it counts.</summary>
    public Task<Measurement> RunAsync(
        string work,
        double warmUpSeconds,
        double seconds,
        Func<Task> callers,
        Func<Dictionary<string, double>>? counters = null
    ) => RunAsync(work, new Window(warmUpSeconds, seconds), callers, counters);

    public async Task<Measurement> RunAsync(
        string work,
        Window window,
        Func<Task> callers,
        Func<Dictionary<string, double>>? counters = null
    )
    {
        ResetPeakMemory();
        var before = window.TimesEverything ? BeginWindow(counters) : [];
        var running = Task.Run(callers);

        // A thread of its own keeps the time, because the callers may keep the pool busy.
        var wholeSeconds = 0;
        var after = await Task.Factory.StartNew(
            () =>
            {
                if (!window.TimesEverything)
                {
                    window.WaitForWarmUp(running);
                    before = BeginWindow(counters);
                }

                window.WaitForEnd(running);
                wholeSeconds = (int)TimeSpan.FromMilliseconds(Environment.TickCount64 - WindowStartMs).TotalSeconds;
                _stopped = true;
                return Read(counters);
            },
            TaskCreationOptions.LongRunning
        );
        await running;

        var change = after.ToDictionary(counter => counter.Key, counter => counter.Value - before[counter.Key]);
        var operations = Math.Max(1, change["operations"]);
        var measurement = NewMeasurement(work, change["operations"] / change["seconds"], wholeSeconds);
        var figures = measurement.Figures;
        figures["p50 µs"] = Latency(50);
        figures["p99 µs"] = Latency(99);
        figures["p99.9 µs"] = Latency(99.9);
        figures["peak MiB"] = PeakMemoryMib;
        figures["CPU µs/op"] = change["CPU"] / operations;
        figures["in GC %"] = 100 * change["GC"] / change["seconds"];
        figures["stolen %"] = 100 * change["stolen"] / change["seconds"] / Environment.ProcessorCount;
        AddRatio("disk read/B", change["disk read"], change["user read"]);
        AddRatio("disk written/B", change["disk written"], change["user written"]);
        foreach (var name in counters?.Invoke().Keys.Except(["disk read", "disk written"]) ?? [])
        {
            figures[name] = change[name] / (name.EndsWith("/op", StringComparison.Ordinal) ? operations : 1);
        }

        return measurement;

        void AddRatio(string name, double disk, double user)
        {
            if (user > 0)
            {
                figures[name] = disk / user;
            }
        }
    }

    /// <summary>
    /// The bytes that a process has had read from and written to a disk. Zero where the system does not tell.
    /// </summary>
    public static (double Read, double Written) DiskBytesOf(int processId)
    {
        try
        {
            var fields = File.ReadAllLines($"/proc/{processId}/io")
                .Select(line => line.Split(": "))
                .ToDictionary(field => field[0], field => double.Parse(field[1], CultureInfo.InvariantCulture));
            return (fields["read_bytes"], fields["write_bytes"]);
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException)
        {
            return default;
        }
    }

    /// <summary>
    /// The time for which a hypervisor has kept the machine's cores from running, summed over them. Zero where the
    /// system does not tell.
    /// </summary>
    public static double StolenSeconds() =>
        OperatingSystem.IsLinux()
            ? long.Parse(
                File.ReadLines("/proc/stat").First().Split(' ', StringSplitOptions.RemoveEmptyEntries)[8],
                CultureInfo.InvariantCulture
            ) / 100.0
            : 0;

    private static void ResetPeakMemory()
    {
        if (OperatingSystem.IsLinux())
        {
            File.WriteAllText("/proc/self/clear_refs", "5");
        }
    }

    public void RecordLatency(long ticks)
    {
        if (!_stopped)
        {
            _latencies.RecordValue(Math.Clamp(ticks, 1, MaxTicks));
        }
    }

    private Dictionary<string, double> BeginWindow(Func<Dictionary<string, double>>? counters)
    {
        var before = Read(counters);
        WindowStartMs = Environment.TickCount64;
        _hasWindowBegun = true;
        return before;
    }

    /// <summary>Makes a measurement with the two figures that show how even the work was.</summary>
    private Measurement NewMeasurement(string work, double perSecond, int wholeSeconds)
    {
        lock (_tallies)
        {
            var bySecond = Enumerable
                .Range(0, wholeSeconds)
                .Select(second => _tallies.Sum(tally => tally.OperationsIn(second)));
            var measurement = new Measurement(work, perSecond, []) { OperationsBySecond = [.. bySecond] };
            measurement.SetWorstSecond();
            measurement.Figures[Columns.LongestCall] = LongestCallMs;
            return measurement;
        }
    }

    private double Latency(double percentile) =>
        _latencies.TotalCount == 0 ? 0 : _latencies.GetValueAtPercentile(percentile) * 1e6 / Stopwatch.Frequency;

    private Dictionary<string, double> Read(Func<Dictionary<string, double>>? counters)
    {
        var (all, disk) = (counters?.Invoke() ?? [], DiskBytesOf(Environment.ProcessId));
        all["disk read"] = all.GetValueOrDefault("disk read") + disk.Read;
        all["disk written"] = all.GetValueOrDefault("disk written") + disk.Written;
        (all["GC"], all["stolen"]) = (GC.GetTotalPauseDuration().TotalSeconds, StolenSeconds());
        all["CPU"] = Environment.CpuUsage.TotalTime.TotalMicroseconds;
        lock (_tallies)
        {
            all["seconds"] = (double)Stopwatch.GetTimestamp() / Stopwatch.Frequency;
            all["operations"] = _tallies.Sum(tally => tally.Operations);
            all["user read"] = _tallies.Sum(tally => tally.BytesRead);
            all["user written"] = BytesWritten;
        }

        return all;
    }
}
