using System.Diagnostics.CodeAnalysis;
using F2.Storage.Threading;

namespace F2.Storage.Scheduling;

/// <summary>
/// Runs the steps of compaction and checkpoints, one at a time. Because steps never overlap, only one of them at a
/// time changes the cold tier or a log's begin.
/// </summary>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "Its fields hold no handle, and callers that come after the stop still use them."
)]
internal sealed class StepRunner(BackgroundLane lane, ReserveKeeper keeper)
{
    private readonly SemaphoreSlim _turn = new(1);
    private readonly CancellationTokenSource _stopping = new();
    private TaskCompletionSource _stepEnded = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public bool IsStopped => _stopping.IsCancellationRequested;

    /// <summary>Completes when the next step that counts as progress has succeeded.</summary>
    public Task NextStepEnd => Volatile.Read(ref _stepEnded).Task;

    /// <summary>Runs a step when its turn comes.</summary>
    public Task RunAsync(Func<CancellationToken, Task> step, CancellationToken cancellationToken) =>
        RunIfDueAsync(() => true, step, cancellationToken);

    /// <summary>Runs a step if it is due when its turn comes, and returns whether it was.</summary>
    public Task<bool> RunIfDueAsync(
        Func<bool> isDue,
        Func<CancellationToken, Task> step,
        CancellationToken cancellationToken
    ) => RunIfDueAsync(isDue, step, isProgress: true, cancellationToken);

    /// <summary>Runs a step if it is due when its turn comes, and returns whether it was.</summary>
    /// <param name="isDue">Asked while no other step runs.</param>
    /// <param name="step">The work.</param>
    /// <param name="isProgress">Whether the step's success completes <see cref="NextStepEnd"/>.</param>
    /// <param name="cancellationToken">Abandons the wait or the step.</param>
    public async Task<bool> RunIfDueAsync(
        Func<bool> isDue,
        Func<CancellationToken, Task> step,
        bool isProgress,
        CancellationToken cancellationToken
    )
    {
        await _turn.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken, _stopping.Token);
            either.Token.ThrowIfCancellationRequested();
            if (!isDue())
            {
                return false;
            }

            lane.Adopt();
            await step(either.Token).ConfigureAwait(false);
            keeper.Review();
            if (isProgress)
            {
                SignalStepEnd();
            }

            return true;
        }
        catch (OperationCanceledException) when (_stopping.IsCancellationRequested)
        {
            throw new ObjectDisposedException(typeof(F2Store).FullName);
        }
        finally
        {
            _turn.Release();

            // Move to the thread pool, because the caller's code must not continue on a compaction thread.
            BackgroundLane.Disown();
            await Task.CompletedTask.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
        }
    }

    /// <summary>Cancels the step in progress, and refuses further ones.</summary>
    public Task StopAsync() => _stopping.CancelAsync();

    /// <summary>Waits until the step in progress, if any, has ended.</summary>
    public async Task DrainAsync()
    {
        await _turn.WaitAsync().ConfigureAwait(false);
        _turn.Release();
    }

    private void SignalStepEnd()
    {
        var next = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var ended = Interlocked.Exchange(ref _stepEnded, next);
        ended.SetResult();
    }
}
