namespace F2.Benchmarks.Harness;

/// <summary>How long a work warms up, and for how long it is then timed.</summary>
/// <param name="warmUpSeconds">The warm-up.</param>
/// <param name="seconds">The timed part. With 0, the callers run to their own end and all of it counts.</param>
internal sealed class Window(double warmUpSeconds, double seconds)
{
    public bool TimesEverything => seconds == 0;

    /// <summary>Blocks until the warm-up is over, or the callers have ended.</summary>
    public void WaitForWarmUp(Task callers) => Task.WaitAny([callers], TimeSpan.FromSeconds(warmUpSeconds));

    /// <summary>Blocks until the timed part is over, or the callers have ended.</summary>
    public void WaitForEnd(Task callers) =>
        Task.WaitAny([callers], TimesEverything ? Timeout.InfiniteTimeSpan : TimeSpan.FromSeconds(seconds));
}
