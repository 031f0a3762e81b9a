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

    // The id of the read that is always pending on the event descriptor, so that a write to it ends the thread's wait.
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

    public ValueTask<int> ReadAsync(FileLease file, long offset, nint buffer, int length)
    {
        var request = new Request(file, offset, buffer, length, BackgroundLane.OfCurrentWork);
        lock (_waiting)
        {
            ObjectDisposedException.ThrowIf(_stopped, typeof(F2Store));
            _waiting.Enqueue(request);
            Wake();
        }

        return new ValueTask<int>(request, 0);
    }

    public void Dispose()
    {
        lock (_waiting)
        {
            _stopped = true;
            Wake();
        }
    }

    private unsafe void Wake()
    {
        if (_needsWaking)
        {
            _needsWaking = false;
            var one = 1L;
            _ = Libc.Write(_wakeDescriptor, &one, sizeof(long));
        }
    }

    private unsafe void AwaitWake()
    {
        fixed (long* count = _wakeCount)
        {
            _ring.PrepareRead(_wakeDescriptor, 0, (nint)count, sizeof(long), WakeId);
        }
    }

    // An exception here ends the process, on purpose: the kernel may still write to the buffers of reads in flight,
    // so they can be neither failed nor freed. The ring was entered once at set-up, so it takes a kernel fault.
    private void Work()
    {
        AwaitWake();
        while (PrepareWaiting())
        {
            // Each round costs a wake of this thread, of the device and of the pool, so a long queue is served in eighths.
            _ring.Enter(waitFor: Math.Max(1, (_inFlight.Length - _freeIds.Count) / 8));
            Volatile.Write(ref _needsWaking, false);
            Reap();
        }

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
            return !_stopped || _freeIds.Count < _inFlight.Length;
        }
    }

    private void Reap()
    {
        while (_ring.TryReap(out var id, out var result))
        {
            if (id == WakeId)
            {
                AwaitWake();
                continue;
            }

            var request = _inFlight[id]!;
            _inFlight[id] = null;
            _freeIds.Push(id);
            if (-result == Libc.Interrupted || -result == Libc.TryAgain)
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
