using System.Runtime.ExceptionServices;
using F2.Storage.Compaction;
using F2.Storage.Durability;
using F2.Storage.Log;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Scheduling;

/// <summary>
/// Runs compaction and checkpoints, one step at a time, and holds writers back when they outrun it.
/// Because steps never overlap, only one of them at a time changes the cold tier or a log's begin.
/// </summary>
internal sealed class Maintenance : IAsyncDisposable
{
    // A cold round covers at least as much as a hot one, so this many keep up while a quarter of what they meet is garbage.
    private const int ColdRoundsPerRun = 4;

    private readonly TierSet _tiers;
    private readonly Journal? _journal;
    private readonly Checkpointer _checkpointer;
    private readonly CompactionPolicy _policy;
    private readonly ReclaimPolicy _reclaim;
    private readonly ReserveKeeper _keeper;
    private readonly RoundPace _hotPace;
    private readonly RoundPace _coldPace;
    private readonly RoundPace _chunkPace;
    private readonly BackgroundJob _job;
    private readonly SemaphoreSlim _step = new(1);
    private readonly CancellationTokenSource _stopping = new();
    private TaskCompletionSource _stepEnded = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public Maintenance(TierSet tiers, Journal? journal, Checkpointer checkpointer, ReserveKeeper keeper)
    {
        _keeper = keeper;
        _reclaim = new ReclaimPolicy(tiers);
        (_tiers, _journal, _checkpointer) = (tiers, journal, checkpointer);
        _policy = new CompactionPolicy(tiers);
        tiers.Lane.IsUrgent = () => _policy.HotLogIsFillingUp || checkpointer.IsPressing;
        _job = new BackgroundJob(RunAsync, tiers.ReportFailure);
        (_hotPace, _coldPace, _chunkPace) = (new(tiers.Hot.Log), new(tiers.Cold.Log), new(tiers.Cold.Index.Log));
        (HotCold, ColdCold, ChunkLog, Shortcuts) = (new(tiers), new(tiers), new(tiers), new(tiers));
    }

    public HotColdCompaction HotCold { get; }

    public ColdColdCompaction ColdCold { get; }

    public ChunkLogCompaction ChunkLog { get; }

    public ShortcutBuilder Shortcuts { get; }

    public bool IsStopped => _stopping.IsCancellationRequested;

    public bool IsDue =>
        _policy.HotColdIsDue
        || _policy.ColdColdIsDue
        || _policy.ChunkLogIsDue
        || _checkpointer.IsDue
        || Shortcuts.IsDue
        || _reclaim.IsDue;

    /// <summary>Whether a pass that frees a full disk is under way, or about to be.</summary>
    public bool IsReclaiming => _reclaim.IsDueOrRunning;

    /// <summary>Starts whatever writes have made due, and tells whether another may go ahead.</summary>
    public bool Admits()
    {
        if (!_policy.HotColdIsDue && !_checkpointer.IsDue)
        {
            return true;
        }

        _job.Request();
        return !_policy.HotLogIsOverfull && !_checkpointer.IsOverdue;
    }

    public void StartIfDue()
    {
        if (IsDue)
        {
            _job.Request();
        }
    }

    public void CountAppend(RecordKind kind, int size)
    {
        if (_policy.CountAppend(kind, size))
        {
            _job.Request();
        }
    }

    /// <summary>Frees what garbage there is, if the disk is full or lately was.</summary>
    public void ReclaimIfTight()
    {
        if (_tiers.Space.IsTight)
        {
            _reclaim.Request();
            _job.Request();
        }
    }

    /// <summary>Waits until a step or a run ends, and fails if the run does.</summary>
    public Task WaitForStepAsync(CancellationToken cancellationToken) =>
        _job.RunAsync(orUntil: Volatile.Read(ref _stepEnded).Task, cancellationToken);

    /// <summary>Waits for a run of all steps that are due to end, and fails if it does.</summary>
    public Task WaitForProgressAsync(CancellationToken cancellationToken) => _job.RunAsync(cancellationToken);

    /// <summary>The same for a writer who is not admitted, but only until the next step ends, since that may make room.</summary>
    public async Task WaitForRoomAsync(CancellationToken cancellationToken)
    {
        var stepEnded = Volatile.Read(ref _stepEnded).Task;
        if (!Admits())
        {
            await _job.RunAsync(orUntil: stepEnded, cancellationToken).ConfigureAwait(false);
        }
    }

    public Task CheckpointAsync(CancellationToken cancellationToken) =>
        StepAsync(() => true, _ => TakeCheckpointAsync(), cancellationToken);

    /// <summary>Takes a checkpoint whose files stay until <see cref="UnpinAsync"/>. One caller at a time.</summary>
    public async Task<Manifest> PinCheckpointAsync(CancellationToken cancellationToken)
    {
        Manifest? pinned = null;
        await StepAsync(() => true, TakeAsync, cancellationToken).ConfigureAwait(false);
        return pinned!;

        async Task TakeAsync(CancellationToken _)
        {
            await _checkpointer.RunAsync().ConfigureAwait(false);
            pinned = _checkpointer.Pin();
        }
    }

    public Task UnpinAsync()
    {
        _checkpointer.Unpin();
        return StepAsync(() => true, _ => _checkpointer.DeleteUnneededFilesAsync(), default);
    }

    /// <summary>Moves all records so far to the cold log, drops all garbage so far, and frees the disk.</summary>
    public async Task CompactAsync(CancellationToken cancellationToken)
    {
        await PassOverHotLogAsync(cancellationToken).ConfigureAwait(false);
        if (_tiers.Cold.Log.Length > _tiers.Cold.LiveBytes + (_tiers.Cold.LiveBytes / 64))
        {
            await PassOverColdLogAsync(cancellationToken).ConfigureAwait(false);
        }

        await PassOverChunkLogAsync(cancellationToken).ConfigureAwait(false);
        await CheckpointAsync(cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Abandons the step in progress, and refuses further ones.</summary>
    public async ValueTask DisposeAsync()
    {
        await _stopping.CancelAsync().ConfigureAwait(false);
        await _job.DisposeAsync().ConfigureAwait(false);
        await _step.WaitAsync().ConfigureAwait(false);
        _step.Release();
    }

    private async Task RunAsync()
    {
        // This succeeds even if it frees nothing. A writer who took it for progress would never hear of a failure.
        await StepAsync(() => _reclaim.IsDue, _ => FreeWithoutWritingAsync(), isProgress: false, default)
            .ConfigureAwait(false);

        // Compaction frees nothing without a checkpoint, so it does not take the space of one that keeps failing.
        await CheckpointIfDueAsync(default).ConfigureAwait(false);
        ExceptionDispatchInfo? failure = null;
        Func<Task>[] steps =
        [
            ReclaimAsync,
            () =>
                RepeatAsync(
                    () => _policy.HotColdIsDue,
                    token => HotColdRoundAsync(_policy.HotColdTarget, token),
                    1,
                    default
                ),
            () =>
                RepeatAsync(
                    () => _policy.ColdColdIsDue,
                    token => ColdColdRoundAsync(_policy.ColdColdTarget, token),
                    ColdRoundsPerRun,
                    default
                ),
            () =>
                RepeatAsync(
                    () => _policy.ChunkLogIsDue,
                    token => ChunkLogRoundAsync(_policy.ChunkLogTarget, token),
                    int.MaxValue,
                    default
                ),
            () => StepAsync(() => Shortcuts.IsDue && !_policy.HotColdIsDue, Shortcuts.RunAsync, default),
            () =>
                StepAsync(
                    () => failure is not null && _checkpointer.WouldFreeDisk,
                    _ => TakeCheckpointAsync(),
                    default
                ),
        ];

        // One step's failure does not keep the others from freeing what they can.
        foreach (var step in steps)
        {
            try
            {
                await step().ConfigureAwait(false);
            }
            catch (F2StorageException exception)
            {
                failure ??= ExceptionDispatchInfo.Capture(exception);
            }
        }

        failure?.Throw();
        StartIfDue();
    }

    private async Task ReclaimAsync()
    {
        if (!_reclaim.IsDue)
        {
            return;
        }

        _reclaim.Begin();
        try
        {
            // Only when a tombstone leaves the hot log does the cold record that it hides become garbage.
            await PassOverHotLogAsync(default).ConfigureAwait(false);
            if (_reclaim.ColdLogIsWorthIt)
            {
                await PassOverColdLogAsync(default).ConfigureAwait(false);
                _reclaim.NoteColdPass();
            }
        }
        catch (F2StorageException)
        {
            _reclaim.Request();
            throw;
        }
        finally
        {
            _reclaim.End();
        }
    }

    private Task PassOverHotLogAsync(CancellationToken cancellationToken) =>
        PassOverAsync(_tiers.Hot.Log, HotColdRoundAsync, cancellationToken);

    private Task PassOverColdLogAsync(CancellationToken cancellationToken) =>
        PassOverAsync(
            _tiers.Cold.Log,
            (end, token) => ColdColdRoundAsync(Math.Min(end, _policy.ColdColdTarget), token),
            cancellationToken
        );

    private Task PassOverChunkLogAsync(CancellationToken cancellationToken) =>
        PassOverAsync(_tiers.Cold.Index.Log, ChunkLogRoundAsync, cancellationToken);

    /// <summary>Compacts all that a log holds now.</summary>
    private async Task PassOverAsync(
        HybridLog log,
        Func<long, CancellationToken, Task> round,
        CancellationToken cancellationToken
    )
    {
        var end = log.Tail;
        while (await StepAsync(() => log.Begin < end, RoundAsync, cancellationToken).ConfigureAwait(false))
        {
            await CheckpointIfDueAsync(cancellationToken).ConfigureAwait(false);

            // Each round leaves old chunks behind, which a tight disk cannot keep until the pass ends.
            if (log != _tiers.Cold.Index.Log && _tiers.Space.IsTight && _reclaim.ChunkLogIsWorthIt)
            {
                await PassOverChunkLogAsync(cancellationToken).ConfigureAwait(false);
            }
        }

        Task RoundAsync(CancellationToken token) => round(end, token);
    }

    private async Task TakeCheckpointAsync()
    {
        await _checkpointer.RunAsync().ConfigureAwait(false);
        await RefillReserveAsync().ConfigureAwait(false);
    }

    private async Task FreeWithoutWritingAsync()
    {
        await _checkpointer.DeleteUnneededFilesAsync().ConfigureAwait(false);
        await RefillReserveAsync().ConfigureAwait(false);
    }

    /// <summary>Puts freed space into the reserve, where nobody else can take it.</summary>
    private async Task RefillReserveAsync()
    {
        if (_tiers.Space.IsFull)
        {
            await (_journal?.Space.DeleteSparesAsync() ?? Task.CompletedTask).ConfigureAwait(false);
            await _keeper.TryFillAsync().ConfigureAwait(false);
        }
    }

    private Task<bool> CheckpointIfDueAsync(CancellationToken cancellationToken) =>
        StepAsync(() => _checkpointer.IsDue, _ => TakeCheckpointAsync(), cancellationToken);

    private async Task RepeatAsync(
        Func<bool> isDue,
        Func<CancellationToken, Task> round,
        int maxRounds,
        CancellationToken cancellationToken
    )
    {
        for (var i = 0; i < maxRounds && await StepAsync(isDue, round, cancellationToken).ConfigureAwait(false); i++)
        {
            await CheckpointIfDueAsync(cancellationToken).ConfigureAwait(false);
        }
    }

    private Task<bool> StepAsync(
        Func<bool> isDue,
        Func<CancellationToken, Task> step,
        CancellationToken cancellationToken
    ) => StepAsync(isDue, step, isProgress: true, cancellationToken);

    private async Task<bool> StepAsync(
        Func<bool> isDue,
        Func<CancellationToken, Task> step,
        bool isProgress,
        CancellationToken cancellationToken
    )
    {
        await _step.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken, _stopping.Token);
            either.Token.ThrowIfCancellationRequested();
            if (!isDue())
            {
                return false;
            }

            _tiers.Lane.Adopt();
            await step(either.Token).ConfigureAwait(false);
            _keeper.Review();
            if (isProgress)
            {
                var next = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
                Interlocked.Exchange(ref _stepEnded, next).SetResult();
            }

            return true;
        }
        catch (OperationCanceledException) when (_stopping.IsCancellationRequested)
        {
            throw new ObjectDisposedException(typeof(F2Store).FullName);
        }
        finally
        {
            _step.Release();

            // A caller's code must not go on on a compaction thread.
            BackgroundLane.Disown();
            await Task.CompletedTask.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
        }
    }

    private Task HotColdRoundAsync(long until, CancellationToken cancellationToken) =>
        _hotPace.RunAsync(until, async (until, end) =>
        {
            // A tombstone that is compacted leaves no version for readers to wait on, so it must be durable by then.
            if (_journal is not null)
            {
                await _journal.FlushAsync().ConfigureAwait(false);
            }

            await HotCold.RunRoundAsync(until, end, cancellationToken).ConfigureAwait(false);
        });

    private Task ColdColdRoundAsync(long until, CancellationToken cancellationToken) =>
        _coldPace.RunAsync(until, (until, end) => ColdCold.RunRoundAsync(until, end, cancellationToken));

    private Task ChunkLogRoundAsync(long until, CancellationToken cancellationToken) =>
        _chunkPace.RunAsync(Math.Min(until, _tiers.Cold.Index.Log.Begin + _reclaim.MaxChunkRoundBytes), (until, end) =>
            ChunkLog.RunRoundAsync(until, end, cancellationToken)
        );
}
