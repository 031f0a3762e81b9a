using System.Diagnostics;

namespace F2.Orleans.Messaging;

/// <summary>
/// Milliseconds that only rise, from a start of their own on each silo. A silo compares another's readings only with
/// later readings of that silo, so the machines need not agree on the time.
/// </summary>
internal static class SiloClock
{
    private static readonly long Start = Stopwatch.GetTimestamp();

    /// <summary>Never 0, which stands for no reading.</summary>
    public static long Now => 1 + (long)Stopwatch.GetElapsedTime(Start).TotalMilliseconds;

    public static long After(TimeSpan time, long from) => from + (long)time.TotalMilliseconds;

    public static TimeSpan Until(long time) => TimeSpan.FromMilliseconds(Math.Max(0, time - Now));
}
