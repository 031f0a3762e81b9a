using System.Diagnostics;
using F2.Storage;
using F2.TestClient;

namespace F2.Orleans.Tests.Upgrades;

/// <summary>
/// Increments counters, and checks each result against the last acknowledged one. A failed call may still have counted.
/// A few counters are busy all the time. The others rest, so that they must survive handoffs and restarts untouched.
/// </summary>
internal sealed class CounterLoad(IGrainFactory grains)
{
    public const int Counters = 256;

    private const int BusyCounters = 16;
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(20);

    private readonly long[] _acknowledged = new long[Counters];
    private readonly long[] _inDoubt = new long[Counters];

    public long[] Acknowledged => [.. _acknowledged];

    /// <summary>Keeps the busy counters going until the work has ended, and then checks every counter.</summary>
    public async Task RunDuringAsync(Func<Task> work)
    {
        var working = work();
        var busy = Enumerable.Range(0, BusyCounters).Select(key => KeepBusyAsync(key, working));
        await Task.WhenAll(busy.Prepend(working));
        await IncrementAllAsync(CallGrainAsync);
    }

    public Task<long> CallGrainAsync(int key) => grains.GetGrain<ICounterGrain>(key).Increment();

    /// <summary>Increments and checks every counter, with a function that returns the new count.</summary>
    public Task IncrementAllAsync(Func<int, Task<long>> increment) =>
        Task.WhenAll(Enumerable.Range(0, Counters).Select(key => IncrementAsync(key, increment)));

    /// <summary>A call may fail in many ways while its silo stops, but never in these.</summary>
    private static bool IsAboutStoredData(Exception exception) =>
        exception.InnerException is F2StorageException or InvalidDataException;

    private async Task KeepBusyAsync(int key, Task working)
    {
        while (!working.IsCompleted)
        {
            await TryIncrementAsync(key, CallGrainAsync);
            await Task.Delay(Pause);
        }
    }

    private async Task IncrementAsync(int key, Func<int, Task<long>> increment)
    {
        var waiting = Stopwatch.StartNew();
        while (await TryIncrementAsync(key, increment) is { } failure)
        {
            Assert.True(waiting.Elapsed < Gate.Patience, $"Counter {key} does not recover: {failure}");
            await Task.Delay(Pause);
        }
    }

    private async Task<Exception?> TryIncrementAsync(int key, Func<int, Task<long>> increment)
    {
        long count;
        try
        {
            count = await increment(key);
        }
        catch (Exception exception) when (!IsAboutStoredData(exception))
        {
            _inDoubt[key]++;
            return exception;
        }

        var unexplained = count - _acknowledged[key] - 1;
        Assert.True(
            unexplained >= 0 && unexplained <= _inDoubt[key],
            $"Counter {key} went from {_acknowledged[key]} to {count}, with {_inDoubt[key]} calls in doubt."
        );
        _acknowledged[key] = count;
        _inDoubt[key] -= unexplained;
        return null;
    }
}
