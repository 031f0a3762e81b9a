using System.Threading.Tasks.Sources;
using F2.Storage.Native;
using F2.Storage.Threading;

namespace F2.Storage.LocalFiles;

/// <summary>
/// The Linux back end: one thread submits all waiting reads and reaps all finished ones with each system call.
/// Only that thread enters the ring, because the kernel cancels the reads of a thread that exits, as pool threads do.
/// </summary>
internal sealed class IoUringReader : IFileReader
{
    private const int Depth = 256;

    // Each round wakes this thread, the device and the thread pool. To share that cost among reads, a round waits
    // until 1/8 of the reads in flight have finished.
    private const int RoundDivisor = 8;

    // One read is always pending on an eventfd, so that a write to the eventfd wakes the thread. This is its id.
    private const int WakeId = Depth - 1;

    private readonly IoUring _ring = new(Depth);
    private readonly Queue<Request> _waiting = new();
    private readonly Request?[] _inFlight = new Request?[WakeId];
    private readonly Stack<int> _freeIds = new(Enumerable.Range(0, WakeId));
    private readonly long[] _wakeCount = GC.AllocateArray<long>(1, pinned: true);
    private readonly int _wakeDescriptor;
    private bool _needsWaking;
    private bool _stopped;

    public IoUringReader()
    {
        _wakeDescriptor = Libc.EventFd(0, Libc.CloseOnExec);
        if (_wakeDescriptor < 0)
        {
            var failure = Libc.Failure(Libc.LastError);
            _ring.Dispose();
            throw failure;
        }

        try
        {
            new Thread(Work) { IsBackground = true, Name = "F2 io_uring" }.UnsafeStart();
        }
        catch
        {
            _ring.Dispose();
            _ = Libc.Close(_wakeDescriptor);
            throw;
        }
    }

    private int ReadsInFlight => _inFlight.Length - _freeIds.Count;

    public ValueTask<int> ReadAsync(FileLease file, long offset, nint buffer, int length)
    {
        var request = new Request(file, offset, buffer, length, BackgroundLane.OfCurrentWork);
        lock (_waiting)
        {
            ObjectDisposedException.ThrowIf(_stopped, typeof(F2Store));
            _waiting.Enqueue(request);
            Wake();
        }

        return new ValueTask<int>(request, token: 0);
    }

    public void Dispose()
    {
        lock (_waiting)
        {
            _stopped = true;
            Wake();
        }
    }

    /// <summary>Ends the thread's wait in the kernel, if need be. The caller holds the lock.</summary>
    private unsafe void Wake()
    {
        if (_needsWaking)
        {
            _needsWaking = false;
            var one = 1L;
            _ = Libc.Write(_wakeDescriptor, &one, sizeof(long));
        }
    }

    private unsafe void PrepareWakeRead()
    {
        fixed (long* count = _wakeCount)
        {
            _ring.PrepareRead(_wakeDescriptor, 0, (nint)count, sizeof(long), WakeId);
        }
    }

    // An exception here ends the process, on purpose: the kernel may still write to the buffers of reads in flight,
    // so they can be neither failed nor freed. Entering the ring worked at set-up, so only a fault of the
    // kernel can cause one.
    private void Work()
    {
        PrepareWakeRead();
        while (PrepareWaiting())
        {
            _ring.Enter(waitFor: Math.Max(1, ReadsInFlight / RoundDivisor));
            Volatile.Write(ref _needsWaking, false);
            Reap();
        }

        CloseRing();
    }

    private void CloseRing()
    {
        // The last wake ends the pending read, so that the kernel holds no pointer into the GC heap.
        _needsWaking = true;
        lock (_waiting)
        {
            Wake();
        }

        while (!_ring.TryReap(out _, out _))
        {
            _ring.Enter(waitFor: 1);
        }

        _ring.Dispose();
        _ = Libc.Close(_wakeDescriptor);
    }

    /// <summary>
    /// Moves waiting reads into the ring. Returns false once the reader is disposed and has no reads left.
    /// </summary>
    private bool PrepareWaiting()
    {
        lock (_waiting)
        {
            while (_freeIds.Count > 0 && _waiting.TryDequeue(out var request))
            {
                var id = _freeIds.Pop();
                _inFlight[id] = request;
                var descriptor = (int)request.File.Handle.DangerousGetHandle();
                _ring.PrepareRead(descriptor, request.Offset, request.Buffer, request.Length, id);
            }

            _needsWaking = _freeIds.Count > 0;
            return !_stopped || ReadsInFlight > 0;
        }
    }

    private void Reap()
    {
        while (_ring.TryReap(out var id, out var result))
        {
            if (id == WakeId)
            {
                PrepareWakeRead();
                continue;
            }

            var request = _inFlight[id]!;
            _inFlight[id] = null;
            _freeIds.Push(id);
            var shouldRetry = -result == Libc.Interrupted || -result == Libc.TryAgain;
            if (shouldRetry)
            {
                lock (_waiting)
                {
                    _waiting.Enqueue(request);
                }
            }
            else
            {
                request.Complete(result);
            }
        }
    }

    /// <summary>One read. Its caller continues on its lane if it has one, or else on the thread pool.</summary>
    private sealed class Request(FileLease file, long offset, nint buffer, int length, BackgroundLane? lane)
        : IValueTaskSource<int>
    {
        private ManualResetValueTaskSourceCore<int> _completion = new()
        {
            RunContinuationsAsynchronously = lane is null,
        };

        public FileLease File => file;

        public long Offset => offset;

        public nint Buffer => buffer;

        public int Length => length;

        public void Complete(int result)
        {
            file.Dispose();
            if (lane is null)
            {
                Finish(result);
            }
            else
            {
                FinishOn(lane, result);
            }
        }

        public int GetResult(short token) => _completion.GetResult(token);

        public ValueTaskSourceStatus GetStatus(short token) => _completion.GetStatus(token);

        public void OnCompleted(
            Action<object?> continuation,
            object? state,
            short token,
            ValueTaskSourceOnCompletedFlags flags
        ) => _completion.OnCompleted(continuation, state, token, flags);

        // A method of its own, so that reads without a lane do not allocate the closure.
        private void FinishOn(BackgroundLane home, int result) => home.UnsafeOnCompleted(() => Finish(result));

        private void Finish(int result)
        {
            if (result < 0)
            {
                _completion.SetException(Libc.Failure(-result));
            }
            else
            {
                _completion.SetResult(result);
            }
        }
    }
}
