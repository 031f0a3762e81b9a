using System.Runtime.ExceptionServices;
using F2.Storage.Compaction;
using F2.Storage.Durability;
using F2.Storage.Log;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Scheduling;

/// <summary>
/// Decides when compaction and checkpoints run, and holds writers back when they outrun that work. A run is one turn
/// of the background job, which goes through all steps that are due.
/// </summary>
internal sealed class Maintenance : IAsyncDisposable
{
    private readonly WorkingSpace _space;
    private readonly Checkpointer _checkpointer;
    private readonly CompactionPolicy _policy;
    private readonly ReclaimPolicy _reclaim;
    private readonly WriteThrottle _throttle;
    private readonly StepRunner _steps;
    private readonly CheckpointSteps _checkpoints;
    private readonly CompactionSteps _compaction;
    private readonly BackgroundJob _job;

    public Maintenance(
        TierSet tiers,
        StepRunner steps,
        Journal? journal,
        JournalFiles? journalFiles,
        Checkpointer checkpointer,
        ReserveKeeper keeper
    )
    {
        _space = tiers.Space;
        _checkpointer = checkpointer;
        _steps = steps;
        _reclaim = new ReclaimPolicy(tiers);
        _policy = new CompactionPolicy(tiers);
        _throttle = new WriteThrottle(tiers, _policy, checkpointer);
        tiers.Lane.IsUrgent = () => _throttle.IsUrgent;
        _job = new BackgroundJob(RunDueStepsAsync, tiers.ReportFailure);
        _checkpoints = new CheckpointSteps(steps, checkpointer, journalFiles, tiers.Space, keeper);
        _compaction = new CompactionSteps(tiers, journal, steps, _checkpoints, _policy, _reclaim);
        Shortcuts = new ShortcutBuilder(tiers);
        HotCold.RoundEnded = _throttle.NoteHotColdRound;
        checkpointer.Committed = _throttle.NoteCheckpoint;
    }

    public HotColdCompaction HotCold => _compaction.HotCold;

    public ColdColdCompaction ColdCold => _compaction.ColdCold;

    public ChunkLogCompaction ChunkLog => _compaction.ChunkLog;

    public ShortcutBuilder Shortcuts { get; }

    public bool IsStopped => _steps.IsStopped;

    public bool IsDue =>
        _policy.HotColdIsDue
        || _policy.ColdColdIsDue
        || _policy.ChunkLogIsDue
        || _policy.EvictionIsDue
        || _checkpointer.IsDue
        || Shortcuts.IsDue
        || _reclaim.IsDue;

    /// <summary>Whether a pass that frees a full disk is under way, or about to be.</summary>
    public bool IsReclaiming => _reclaim.IsDueOrRunning;

    /// <summary>Starts the work that writes have made due, and returns whether another write may go ahead.</summary>
    public bool Admits()
    {
        if (!_policy.HotColdIsDue && !_checkpointer.IsDue)
        {
            return true;
        }

        _job.Request();
        return !_throttle.MustStop();
    }

    /// <inheritdoc cref="WriteThrottle.PauseAfterWrite"/>
    public TimeSpan PauseAfterWrite(bool hasAppended) => _throttle.PauseAfterWrite(hasAppended);

    public void StartIfDue()
    {
        if (IsDue)
        {
            _job.Request();
        }
    }

    /// <summary>Counts a record that was appended to the hot log, and starts a run if that makes one due.</summary>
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
        if (_space.IsTight)
        {
            _reclaim.Request();
            _job.Request();
        }
    }

    /// <summary>Waits until a step or a run ends, and fails if the run does.</summary>
    public Task WaitForStepAsync(CancellationToken cancellationToken) =>
        _job.RunAsync(orUntil: _steps.NextStepEnd, cancellationToken);

    /// <summary>If writes are not admitted, waits until a step or a run ends, since either may make room.</summary>
    public async Task WaitForRoomAsync(CancellationToken cancellationToken)
    {
        // Taken before the check, so that a step that ends in between is not missed.
        var stepEnded = _steps.NextStepEnd;
        if (!Admits())
        {
            await _job.RunAsync(orUntil: stepEnded, cancellationToken).ConfigureAwait(false);
        }
    }

    public Task CheckpointAsync(CancellationToken cancellationToken) => _checkpoints.TakeAsync(cancellationToken);

    /// <inheritdoc cref="CheckpointSteps.TakeAndPinAsync"/>
    public Task<Manifest> PinCheckpointAsync(CancellationToken cancellationToken) =>
        _checkpoints.TakeAndPinAsync(cancellationToken);

    /// <inheritdoc cref="Checkpointer.UnpinJournal"/>
    public void UnpinJournal() => _checkpointer.UnpinJournal();

    public Task UnpinAsync() => _checkpoints.UnpinAsync();

    /// <inheritdoc cref="CompactionSteps.CompactAllAsync"/>
    public Task CompactAsync(CancellationToken cancellationToken) => _compaction.CompactAllAsync(cancellationToken);

    /// <summary>Abandons the step in progress, and refuses further ones.</summary>
    public async ValueTask DisposeAsync()
    {
        await _steps.StopAsync().ConfigureAwait(false);
        await _job.DisposeAsync().ConfigureAwait(false);
        await _steps.DrainAsync().ConfigureAwait(false);
    }

    private async Task RunDueStepsAsync()
    {
        await _checkpoints.FreeWithoutWritingIfAsync(() => _reclaim.IsDue).ConfigureAwait(false);

        // A failure here ends the run. Compaction frees nothing without a checkpoint, and would only take the space
        // that the checkpoint needs.
        await _checkpoints.TakeIfDueAsync(CancellationToken.None).ConfigureAwait(false);

        ExceptionDispatchInfo? firstFailure = null;
        await TryAsync(_compaction.ReclaimIfDueAsync).ConfigureAwait(false);
        await TryAsync(() => _compaction.RunHotColdIfDueAsync(CancellationToken.None)).ConfigureAwait(false);
        await TryAsync(_compaction.EvictIfDueAsync).ConfigureAwait(false);
        await TryAsync(_compaction.RunColdColdIfDueAsync).ConfigureAwait(false);
        await TryAsync(_compaction.RunChunkLogIfDueAsync).ConfigureAwait(false);
        await TryAsync(BuildShortcutsIfDueAsync).ConfigureAwait(false);
        await TryAsync(FreeDiskAfterFailureAsync).ConfigureAwait(false);
        firstFailure?.Throw();
        StartIfDue();

        Task FreeDiskAfterFailureAsync() =>
            _checkpoints.TakeIfAsync(() => firstFailure is not null && _checkpointer.WouldFreeDisk);

        // One step's failure does not keep the others from freeing what they can.
        async Task TryAsync(Func<Task> work)
        {
            try
            {
                await work().ConfigureAwait(false);
            }
            catch (F2StorageException exception)
            {
                firstFailure ??= ExceptionDispatchInfo.Capture(exception);
            }
        }
    }

    private Task<bool> BuildShortcutsIfDueAsync() =>
        _steps.RunIfDueAsync(
            () => Shortcuts.IsDue && !_policy.HotColdIsDue,
            Shortcuts.RunAsync,
            CancellationToken.None
        );
}
