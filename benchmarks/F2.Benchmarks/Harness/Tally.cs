using System.Diagnostics;

namespace F2.Benchmarks.Harness;

/// <summary>When a call began.</summary>
/// <param name="CoarseMs">By the cheap clock, which is good to a few milliseconds.</param>
/// <param name="Timestamp">By the precise clock, or 0 if the call is not in the sample.</param>
internal readonly record struct CallStart(long CoarseMs, long Timestamp);

/// <summary>
/// One caller's counts. The percentiles come from a sample of its calls, but every call is timed by the cheap clock, so
/// no long one is missed.
/// </summary>
internal sealed class Tally(Meter meter, int sampleEvery)
{
    private const int MsPerSecond = 1000;

    private readonly int _sampleMask = sampleEvery - 1;
    private readonly List<long> _operationsBySecond = [];
    private int _started;

    public long Operations { get; private set; }

    public long BytesRead { get; private set; }

    public long BytesWritten { get; private set; }

    /// <summary>The longest call that ended in the timed window, or was still running at its end.</summary>
    public double LongestCallMs { get; private set; }

    /// <summary>The operations that ended in one second of the timed window, counting from 0.</summary>
    public long OperationsIn(int second) => second < _operationsBySecond.Count ? _operationsBySecond[second] : 0;

    public CallStart Start() => new(Environment.TickCount64, IsNextInSample() ? Stopwatch.GetTimestamp() : 0);

    /// <summary>Starts a call that is timed from when it was due, which may be long ago.</summary>
    public CallStart StartFrom(CallStart due) => IsNextInSample() ? due : due with { Timestamp = 0 };

    public void End(CallStart start, int bytesRead, int bytesWritten)
    {
        Operations++;
        BytesRead += bytesRead;
        BytesWritten += bytesWritten;
        if (!meter.HasWindowBegun)
        {
            return;
        }

        var nowMs = Environment.TickCount64;
        double callMs = nowMs - start.CoarseMs;
        if (start.Timestamp != 0)
        {
            var ticks = Stopwatch.GetTimestamp() - start.Timestamp;
            callMs = (double)ticks * MsPerSecond / Stopwatch.Frequency;
            meter.RecordLatency(ticks);
        }

        if (callMs > LongestCallMs)
        {
            LongestCallMs = callMs;
        }

        if (!meter.IsStopped)
        {
            CountIn((int)((nowMs - meter.WindowStartMs) / MsPerSecond));
        }
    }

    private bool IsNextInSample() => (++_started & _sampleMask) == 0;

    private void CountIn(int second)
    {
        while (_operationsBySecond.Count <= second)
        {
            _operationsBySecond.Add(0);
        }

        _operationsBySecond[second]++;
    }
}
