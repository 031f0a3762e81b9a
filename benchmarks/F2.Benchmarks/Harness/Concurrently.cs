namespace F2.Benchmarks.Harness;

internal static class Concurrently
{
    /// <summary>Runs callers on the thread pool, giving each its number from 0, until all have ended.</summary>
    public static Task RunAsync(int count, Func<int, Task> caller) =>
        Task.WhenAll(Enumerable.Range(0, count).Select(number => Task.Run(() => caller(number))));
}
