namespace F2.Storage.Threading;

/// <summary>
/// Runs a piece of work on request, one run at a time, on the thread pool or on a lane. A request made during a run
/// causes another run, so none is missed. There is no timer: a job that nobody asks for costs nothing.
/// </summary>
internal sealed class BackgroundJob(Func<Task> work, Action<Exception>? onFailure = null, BackgroundLane? lane = null)
    : IThreadPoolWorkItem,
        IAsyncDisposable
{
    private const int PauseAfterFailureMs = 1000;

    private readonly Lock _gate = new();
    private TaskCompletionSource<Exception?>? _runEnded;
    private volatile bool _requested;
    private bool _running;
    private bool _stopped;
    private long _pausedUntil;

    /// <summary>
    /// Asks for a run. The request is ignored just after a failed run, so that a broken disk is not retried in a tight
    /// loop.
    /// </summary>
    public void Request()
    {
        if (_requested)
        {
            return;
        }

        lock (_gate)
        {
            if (!_stopped && Environment.TickCount64 >= _pausedUntil)
            {
                Schedule();
            }
        }
    }

    /// <summary>
    /// Asks for a run, waits until the next run ends, and throws that run's exception, if any.
    /// The run may have begun before this call, so callers check their condition again.
    /// </summary>
    public Task RunAsync(CancellationToken cancellationToken = default) => RunAsync(orUntil: null, cancellationToken);

    /// <summary>
    /// Like <see cref="RunAsync(CancellationToken)"/>, but also returns once <paramref name="orUntil"/> completes.
    /// </summary>
    public async Task RunAsync(Task? orUntil, CancellationToken cancellationToken)
    {
        var isRetry = false;
        while (true)
        {
            Task<Exception?> ended;
            bool beganEarlier;
            lock (_gate)
            {
                ObjectDisposedException.ThrowIf(_stopped, typeof(F2Store));
                beganEarlier = _running && !isRetry;
                Schedule();
                ended = NextRunEnd();
            }

            if (orUntil is not null)
            {
                var first = await Task.WhenAny(ended, orUntil).WaitAsync(cancellationToken).ConfigureAwait(false);
                if (first != ended)
                {
                    return;
                }
            }

            var failure = await ResumeInOrder(ended).WaitAsync(cancellationToken).ConfigureAwait(false);
            if (failure is null)
            {
                return;
            }

            if (!beganEarlier)
            {
                // Several callers may be waiting, and each throw would change the stack trace of a shared instance.
                throw failure is F2StorageException known ? known.Copy() : failure;
            }

            // The run began before this call, so the cause of its failure may have passed. Wait for one more run.
            isRetry = true;
        }
    }

    public async ValueTask DisposeAsync()
    {
        Task ended;
        lock (_gate)
        {
            _stopped = true;
            ended = _running ? NextRunEnd() : Task.CompletedTask;
        }

        await ended.ConfigureAwait(false);
    }

    void IThreadPoolWorkItem.Execute() => _ = RunOnceAsync();

    /// <summary>
    /// Wraps a task so that its waiter resumes from a queue that is first in, first out. A run that ends on a pool
    /// thread would otherwise put its waiters on that thread's own stack, where later ones keep overtaking them.
    /// </summary>
    private static Task<T> ResumeInOrder<T>(Task<T> task)
    {
        if (BackgroundLane.OfCurrentWork is not null)
        {
            return BackgroundLane.Rejoin(task);
        }

        const TaskContinuationOptions Options = TaskContinuationOptions.PreferFairness;
        return task.ContinueWith(static done => done, CancellationToken.None, Options, TaskScheduler.Default).Unwrap();
    }

    /// <summary>A task that completes when the next run ends, with its exception or null. Needs the lock.</summary>
    private Task<Exception?> NextRunEnd()
    {
        _runEnded ??= new TaskCompletionSource<Exception?>(TaskCreationOptions.RunContinuationsAsynchronously);
        return _runEnded.Task;
    }

    /// <summary>Starts a run, or has one follow the run in progress. Needs the lock.</summary>
    private void Schedule()
    {
        _requested = true;
        if (_running)
        {
            return;
        }

        _running = true;
        if (lane is null)
        {
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
        else
        {
            lane.UnsafeOnCompleted(() => _ = RunOnceAsync());
        }
    }

    private async Task RunOnceAsync()
    {
        lock (_gate)
        {
            _requested = false;
        }

        lane?.Adopt();
        Exception? failure = null;
        try
        {
            await work().ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            failure = exception;
        }

        EndRun(failure);
    }

    private void EndRun(Exception? failure)
    {
        TaskCompletionSource<Exception?>? ended;
        lock (_gate)
        {
            ended = _runEnded;
            _runEnded = null;
            _pausedUntil = failure is null ? 0 : Environment.TickCount64 + PauseAfterFailureMs;
            _running = false;
            var mayRunAgain = failure is null && !_stopped;
            _requested &= mayRunAgain;
            if (_requested)
            {
                Schedule();
            }
        }

        ended?.SetResult(failure);
        var isShutdown = failure is OperationCanceledException or ObjectDisposedException;
        if (failure is not null && !isShutdown)
        {
            onFailure?.Invoke(failure);
        }
    }
}
