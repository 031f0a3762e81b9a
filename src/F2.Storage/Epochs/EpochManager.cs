using System.Numerics;
using F2.Storage.Memory;
using F2.Storage.Threading;

namespace F2.Storage.Epochs;

/// <summary>
/// Epoch protection: once <see cref="DrainAsync"/> completes, every thread that was inside a guard when it was called
/// has left. So a change of state, then a drain, means that nobody still acts on the old state.
/// </summary>
/// <remarks>A guard borrows a slot instead of owning one, so any number of threads can take part.</remarks>
internal sealed class EpochManager : IAsyncDisposable
{
    // Each slot has a cache line to itself. It holds 0 while free, and otherwise the epoch in which its guard began.
    private const int Stride = MemoryMeter.CacheLineBytes / sizeof(long);

    // Slots far outnumber running threads, so that the first slot that a thread tries is nearly always free.
    private const int MinSlots = 64;
    private const int SlotsPerProcessor = 4;

    // A guard lasts microseconds, unless its thread has lost its core. So a drain spins, then yields, then sleeps.
    private const int WaitsBeforeYielding = 64;
    private const int WaitsBeforeSleeping = 128;
    private const int SpinsPerWait = 8;

    public static readonly int SlotCount = (int)
        BitOperations.RoundUpToPowerOf2((uint)Math.Max(MinSlots, SlotsPerProcessor * Environment.ProcessorCount));

    private readonly long[] _slots = new long[(SlotCount + 1) * Stride];
    private readonly Queue<(nint Pointer, long Bytes)> _retired = new(1024);
    private readonly MemoryMeter _memory;
    private readonly BackgroundJob _reclaimer;
    private long _epoch = 1;
    private volatile bool _closed;

    public EpochManager(MemoryMeter memory)
    {
        _memory = memory;
        _reclaimer = new BackgroundJob(ReclaimAsync);
    }

    /// <summary>Protects shared memory until the guard is disposed.</summary>
    public EpochGuard Enter()
    {
        var spinner = default(SpinWait);
        var slot = Environment.CurrentManagedThreadId;
        var tried = 0;
        while (true)
        {
            // The full fence orders the claim before every read that the guard protects.
            ref var cell = ref Slot(slot);
            if (Interlocked.CompareExchange(ref cell, Volatile.Read(ref _epoch), 0) == 0)
            {
                if (_closed)
                {
                    Volatile.Write(ref cell, 0);
                    throw new ObjectDisposedException(typeof(F2Store).FullName);
                }

                return new EpochGuard(ref cell, slot & (SlotCount - 1));
            }

            slot++;
            tried++;
            if (tried % SlotCount == 0)
            {
                spinner.SpinOnce();
            }
        }
    }

    public async ValueTask DrainAsync()
    {
        var epoch = Interlocked.Increment(ref _epoch);
        for (var slot = 0; slot < SlotCount; slot++)
        {
            for (var waits = 0; HasGuardFromBefore(slot, epoch); waits++)
            {
                if (waits < WaitsBeforeYielding)
                {
                    Thread.SpinWait(SpinsPerWait);
                }
                else if (waits < WaitsBeforeSleeping)
                {
                    Thread.Yield();
                }
                else
                {
                    await Task.Delay(1).ConfigureAwait(false);
                }
            }
        }
    }

    /// <summary>Frees memory that is no longer reachable, once no guard can still be using it.</summary>
    public void Retire(nint pointer, long bytes)
    {
        lock (_retired)
        {
            _retired.Enqueue((pointer, bytes));
        }

        _reclaimer.Request();
    }

    /// <summary>
    /// Waits for a pass that frees retired memory, so that a caller who retires much of it keeps pace.
    /// </summary>
    public Task WaitForReclaimAsync() => _reclaimer.RunAsync();

    /// <summary>
    /// Refuses new guards and waits for the current ones. After this, all protected memory can be freed.
    /// </summary>
    public async ValueTask DisposeAsync()
    {
        _closed = true;
        await DrainAsync().ConfigureAwait(false);
        await _reclaimer.DisposeAsync().ConfigureAwait(false);
        await ReclaimAsync().ConfigureAwait(false);
    }

    /// <summary>The array's first cache line is skipped, because it is shared with the array's length.</summary>
    private ref long Slot(int slot) => ref _slots[((slot & (SlotCount - 1)) + 1) * Stride];

    private bool HasGuardFromBefore(int slot, long epoch)
    {
        var entered = Volatile.Read(ref Slot(slot));
        return entered != 0 && entered < epoch;
    }

    private async Task ReclaimAsync()
    {
        // Only what was retired before the drain is safe to free after it.
        int count;
        lock (_retired)
        {
            count = _retired.Count;
        }

        await DrainAsync().ConfigureAwait(false);
        lock (_retired)
        {
            for (var i = 0; i < count; i++)
            {
                var (pointer, bytes) = _retired.Dequeue();
                unsafe
                {
                    _memory.Free((void*)pointer, bytes);
                }
            }
        }
    }
}
