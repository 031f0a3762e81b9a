using System.Diagnostics;

namespace F2.Benchmarks.Harness;

/// <summary>How long a work warms up, and for how long it is then timed.</summary>
/// <param name="warmUpSeconds">The least warm-up.</param>
/// <param name="seconds">The least timed part. With 0, the callers run to their own end and all of it counts.</param>
internal class Window(double warmUpSeconds, double seconds)
{
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(20);

    public bool TimesEverything => seconds == 0;

    /// <summary>Blocks until the warm-up is over, or the callers have ended.</summary>
    public void WaitForWarmUp(Task callers) => Wait(callers, warmUpSeconds, IsWarm);

    /// <summary>Blocks until the timed part is over, or the callers have ended.</summary>
    public void WaitForEnd(Task callers)
    {
        if (TimesEverything)
        {
            Task.WaitAny(callers);
            return;
        }

        Wait(callers, seconds, IsOver);
    }

    /// <summary>Is asked all through the warm-up, which ends on true once it has had its least time.</summary>
    protected virtual bool IsWarm(double elapsedSeconds) => true;

    /// <summary>Is asked all through the timed part, which ends on true once it has had its least time.</summary>
    protected virtual bool IsOver(double elapsedSeconds) => true;

    private static void Wait(Task callers, double leastSeconds, Func<double, bool> isDone)
    {
        var clock = Stopwatch.StartNew();
        while (!callers.IsCompleted)
        {
            var elapsedSeconds = clock.Elapsed.TotalSeconds;
            if (isDone(elapsedSeconds) && elapsedSeconds >= leastSeconds)
            {
                return;
            }

            Task.WaitAny([callers], PollInterval);
        }
    }
}
