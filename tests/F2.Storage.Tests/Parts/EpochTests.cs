using F2.Storage.Epochs;
using F2.Storage.Memory;

namespace F2.Storage.Tests.Parts;

public class EpochTests
{
    [Fact]
    public async Task A_drain_waits_for_earlier_guards_and_not_for_later_ones()
    {
        await using var epochs = new EpochManager(new MemoryMeter());
        var earlier = await HoldAsync(epochs);
        var drain = epochs.DrainAsync().AsTask();
        var later = await HoldAsync(epochs);
        Assert.False(drain.IsCompleted);

        earlier.Open();
        await drain.WaitAsync(Gate.Patience);
        later.Open();
    }

    [Fact]
    public async Task Retired_memory_outlives_the_guards_that_may_use_it()
    {
        var memory = new MemoryMeter();
        await using var epochs = new EpochManager(memory);
        var guard = await HoldAsync(epochs);
        unsafe
        {
            epochs.Retire((nint)memory.Allocate(64), 64);
        }

        var reclaimed = epochs.WaitForReclaimAsync();
        await Task.WhenAny(reclaimed, Task.Delay(50));
        Assert.Equal(64, memory.Bytes);

        guard.Open();
        await reclaimed;
        Assert.Equal(0, memory.Bytes);
    }

    [Fact]
    public async Task More_threads_than_slots_all_get_protection()
    {
        await using var epochs = new EpochManager(new MemoryMeter());
        var entered = 0;
        var threads = Enumerable
            .Range(0, 600)
            .Select(_ => new Thread(() =>
            {
                using var guard = epochs.Enter();
                Thread.Sleep(20);
                Interlocked.Increment(ref entered);
            }))
            .ToList();
        threads.ForEach(thread => thread.Start());
        threads.ForEach(thread => thread.Join());
        Assert.Equal(600, entered);
    }

    [Fact]
    public async Task Nobody_enters_after_disposal()
    {
        var epochs = new EpochManager(new MemoryMeter());
        await epochs.DisposeAsync();
        Assert.Throws<ObjectDisposedException>(() => epochs.Enter().Dispose());
    }

    internal static async Task<Gate> HoldAsync(EpochManager epochs)
    {
        var gate = new Gate();
        new Thread(() =>
        {
            using var guard = epochs.Enter();
            gate.PassAsync().Wait();
        }).Start();
        await gate.Reached;
        return gate;
    }
}
