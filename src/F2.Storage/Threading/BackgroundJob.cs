namespace F2.Storage.Threading;

/// <summary>
/// Runs a piece of work on the thread pool, or on a lane, when asked, one run at a time. A request made during a run causes another,
/// so none is missed. There is no timer: a job that nobody asks for costs nothing.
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

    /// <summary>Asks for a run. It is ignored just after a failed one, so that a broken disk is not retried in a tight loop.</summary>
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
    /// Asks for a run, and waits for the next one to end, with its exception.
    /// That may be a run that began earlier, so callers check their condition again.
    /// </summary>
    public Task RunAsync(CancellationToken cancellationToken = default) => RunAsync(orUntil: null, cancellationToken);

    /// <summary>The same, but the wait also ends with another task.</summary>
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

            var first = orUntil is null
                ? ended
                : await Task.WhenAny(ended, orUntil).WaitAsync(cancellationToken).ConfigureAwait(false);
            if (first != ended)
            {
                return;
            }

            var failure = await BackgroundLane.Rejoin(ended).WaitAsync(cancellationToken).ConfigureAwait(false);
            if (failure is null)
            {
                return;
            }

            // A run that began before this call may have failed for a cause that had passed by then.
            if (!beganEarlier)
            {
                throw failure is F2StorageException known ? known.Copy() : failure;
            }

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

    private Task<Exception?> NextRunEnd() =>
        (_runEnded ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;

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

        TaskCompletionSource<Exception?>? ended;
        lock (_gate)
        {
            (ended, _runEnded) = (_runEnded, null);
            _pausedUntil = failure is null ? 0 : Environment.TickCount64 + PauseAfterFailureMs;
            _running = false;
            _requested &= failure is null && !_stopped;
            if (_requested)
            {
                Schedule();
            }
        }

        ended?.SetResult(failure);
        if (failure is not (null or OperationCanceledException or ObjectDisposedException))
        {
            onFailure?.Invoke(failure);
        }
    }
}
