namespace F2.Storage.Threading;

/// <summary>
/// Threads for calls that block or take long, started as they are needed, so that the thread pool stays free.
/// </summary>
internal sealed class DedicatedThreads(string name, int maxThreads) : IDisposable
{
    [ThreadStatic]
    private static DedicatedThreads? t_owner;

    private readonly Queue<Action> _queue = new();
    private int _threads;
    private int _idle;
    private bool _stopped;

    /// <summary>Whether the calling thread is one of these.</summary>
    public bool IsCurrent => t_owner == this;

    /// <summary>Makes one blocking call on a thread of its own.</summary>
    public static Task<T> RunOnceAsync<T>(Func<T> call, CancellationToken cancellationToken = default)
    {
        const TaskCreationOptions Options =
            TaskCreationOptions.LongRunning | TaskCreationOptions.RunContinuationsAsynchronously;
        try
        {
            return Task.Factory.StartNew(call, cancellationToken, Options, TaskScheduler.Default);
        }
        catch (TaskSchedulerException)
        {
            // No thread could be started.
            return Task.Run(call, cancellationToken);
        }
    }

    public Task RunAsync(Action call) =>
        RunAsync(() =>
        {
            call();
            return true;
        });

    public Task<T> RunAsync<T>(Func<T> call)
    {
        var completion = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        var isQueued = TryEnqueue(() =>
        {
            try
            {
                completion.SetResult(call());
            }
            catch (Exception exception)
            {
                completion.SetException(exception);
            }
        });
        ObjectDisposedException.ThrowIf(!isQueued, typeof(F2Store));
        return BackgroundLane.Rejoin(completion.Task);
    }

    /// <summary>
    /// Lets the threads end once the queue is empty. It does not wait for them, so one of them may call it.
    /// </summary>
    public void Dispose()
    {
        lock (_queue)
        {
            _stopped = true;
            Monitor.PulseAll(_queue);
        }
    }

    /// <summary>Queues a call, unless the threads have been told to end.</summary>
    public bool TryEnqueue(Action call)
    {
        lock (_queue)
        {
            if (_stopped)
            {
                return false;
            }

            var needsThread = _queue.Count >= _idle && _threads < maxThreads;
            if (needsThread && TryStartThread())
            {
                _threads++;
            }

            if (_threads == 0)
            {
                // No thread could be started. Blocking a pool thread for a moment is better than failing the caller,
                // which may be the I/O thread.
                ThreadPool.UnsafeQueueUserWorkItem(static run => run(), call, preferLocal: false);
                return true;
            }

            _queue.Enqueue(call);
            Monitor.Pulse(_queue);
            return true;
        }
    }

    /// <summary>
    /// On Unix, starting a thread takes file descriptors. .NET reports a lack of them as a lack of memory.
    /// </summary>
    private bool TryStartThread()
    {
        try
        {
            new Thread(Work) { IsBackground = true, Name = name }.UnsafeStart();
            return true;
        }
        catch (Exception exception) when (exception is OutOfMemoryException or ThreadStartException)
        {
            return false;
        }
    }

    private void Work()
    {
        t_owner = this;
        while (Take() is { } call)
        {
            call();
        }
    }

    /// <summary>Waits for the next call. Returns null once the queue is empty and the threads are to end.</summary>
    private Action? Take()
    {
        lock (_queue)
        {
            while (_queue.Count == 0 && !_stopped)
            {
                _idle++;
                Monitor.Wait(_queue);
                _idle--;
            }

            return _queue.TryDequeue(out var call) ? call : null;
        }
    }
}
