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
    private const int Stride = MemoryMeter.CacheLineBytes / sizeof(long);

    public static readonly int SlotCount = (int)
        BitOperations.RoundUpToPowerOf2((uint)Math.Max(64, 4 * Environment.ProcessorCount));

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
        for (int slot = Environment.CurrentManagedThreadId, tried = 1; ; slot++, tried++)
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
            for (var waits = 0; IsBefore(slot, epoch); waits++)
            {
                // A guard lasts microseconds, unless its thread has lost its core.
                if (waits < 64)
                {
                    Thread.SpinWait(8);
                }
                else if (waits < 128)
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

    /// <summary>Waits for a pass that frees retired memory, so that a caller who retires much of it keeps pace.</summary>
    public Task WaitForReclaimAsync() => _reclaimer.RunAsync();

    /// <summary>Refuses new guards and waits for the current ones. After this, all protected memory can be freed.</summary>
    public async ValueTask DisposeAsync()
    {
        _closed = true;
        await DrainAsync().ConfigureAwait(false);
        await _reclaimer.DisposeAsync().ConfigureAwait(false);
        await ReclaimAsync().ConfigureAwait(false);
    }

    private ref long Slot(int slot) => ref _slots[((slot & (SlotCount - 1)) + 1) * Stride];

    private bool IsBefore(int slot, long epoch) =>
        Volatile.Read(ref Slot(slot)) is var entered && entered != 0 && entered < epoch;

    private async Task ReclaimAsync()
    {
        int count;
        lock (_retired)
        {
            count = _retired.Count;
        }

        await DrainAsync().ConfigureAwait(false);
        lock (_retired)
        {
            for (; count > 0; count--)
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
