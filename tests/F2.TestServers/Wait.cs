using System.Diagnostics;

namespace F2.TestServers;

internal static class Wait
{
    /// <summary>Not a speed that is tested: only the point at which a hang is reported instead of waited out.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromMinutes(2);

    private static readonly TimeSpan Interval = TimeSpan.FromMilliseconds(20);

    public static async Task UntilAsync(string what, Func<Task<bool>> condition)
    {
        var waited = Stopwatch.StartNew();
        while (!await condition())
        {
            ThrowIfTooLong(waited, what);
            await Task.Delay(Interval);
        }
    }

    /// <summary>Blocks the thread, so it is for what takes only a moment.</summary>
    public static void Until(string what, Func<bool> condition)
    {
        var waited = Stopwatch.StartNew();
        while (!condition())
        {
            ThrowIfTooLong(waited, what);
            Thread.Sleep(1);
        }
    }

    private static void ThrowIfTooLong(Stopwatch waited, string what)
    {
        if (waited.Elapsed > Patience)
        {
            throw new TimeoutException($"Waited {Patience.TotalSeconds} s for {what}.");
        }
    }
}
