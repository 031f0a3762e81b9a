using System.Diagnostics;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos;

/// <summary>
/// One beat of a schedule. Every caller goes through all beats, however far behind it is, so a stall counts against
/// each write that it delays.
/// </summary>
/// <param name="Time">When the beat came.</param>
/// <param name="Due">How many operations are due by then, in all.</param>
/// <param name="Next">The next beat, or null at the end.</param>
internal sealed record Beat(CallStart Time, long Due, Task<Beat?> Next);

/// <summary>Makes operations due at a fixed rate, on a thread of its own, about every millisecond.</summary>
internal sealed class Metronome(double perSecond)
{
    private TaskCompletionSource<Beat?> _next = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public Task<Beat?> Next => _next.Task;

    public Task RunAsync(Meter meter) =>
        Task.Factory.StartNew(
            () =>
            {
                for (var clock = Stopwatch.StartNew(); !meter.IsStopped; Thread.Sleep(1))
                {
                    (var current, _next) = (_next, new(TaskCreationOptions.RunContinuationsAsynchronously));
                    var now = new CallStart(Environment.TickCount64, Stopwatch.GetTimestamp());
                    current.SetResult(new Beat(now, (long)(clock.Elapsed.TotalSeconds * perSecond), _next.Task));
                }

                _next.SetResult(null);
            },
            TaskCreationOptions.LongRunning
        );
}
