namespace DurableCounter;

/// <summary>
/// A durable function: steps that fan out over counters, a sleep, and a wait for an approval. It drives itself.
/// </summary>
public interface IOrchestration : IGrainWithStringKey
{
    /// <summary>Adds steps to a finished orchestration. An unfinished one keeps the order that it has.</summary>
    Task<Progress> Start(Order order);

    /// <summary>Returns false if the orchestration is not one that waits, or will wait, for an approval.</summary>
    Task<bool> Approve();

    /// <summary>Returns null for one that has not started, or has expired.</summary>
    Task<Progress?> GetProgress();
}

/// <summary>
/// While the grain is active, a timer takes it from move to move. A reminder activates it again after a wait or a
/// crash. The rule that makes this safe: the reminder is registered before work is stored, and cancelled after.
/// </summary>
/// <param name="progress">Exists while the orchestration is unfinished, and never expires.</param>
/// <param name="result">Is written when it finishes, and has a time to live.</param>
/// <param name="lifetime">Says when to start no more steps.</param>
/// <param name="logger">Gets the failures of steps.</param>
public sealed partial class OrchestrationGrain(
    [PersistentState("progress")] IPersistentState<Progress> progress,
    [PersistentState(OrchestrationGrain.ResultState)] IPersistentState<Progress> result,
    IHostApplicationLifetime lifetime,
    ILogger<OrchestrationGrain> logger
) : Grain, IOrchestration, IRemindable
{
    public const string ResultState = "result";

    /// <summary>How soon an orchestration goes on after a crash. Orleans advises a minute for a busy cluster.</summary>
    public static readonly TimeSpan ReminderPeriod = TimeSpan.FromSeconds(2);

    private const string ReminderName = "wake";
    private const int MaxRetrySeconds = 60;

    private IGrainTimer _timer = null!;

    private static DateTimeOffset Now => DateTimeOffset.UtcNow;

    public override async Task OnActivateAsync(CancellationToken cancellationToken)
    {
        var options = new GrainTimerCreationOptions(Timeout.InfiniteTimeSpan, Timeout.InfiniteTimeSpan);
        _timer = this.RegisterGrainTimer(MoveAsync, options with { KeepAlive = true });

        // Progress that was imported, or stored before there were reminders, has none yet.
        if (progress.RecordExists)
        {
            await RemindAsync(progress.State.WakeAt);
        }

        await MoveAsync();
    }

    public async Task<Progress> Start(Order order)
    {
        var earlier = await GetProgress();
        if (earlier is { IsFinished: false })
        {
            return earlier;
        }

        var stepsDone = earlier?.StepsDone ?? 0;
        var run = earlier?.Run ?? $"#{Guid.NewGuid():N}";
        await RemindAsync(Now);
        await SaveAndGoOnAsync(new Progress(stepsDone, stepsDone + order.Steps) { Run = run, Order = order });
        return progress.State;
    }

    public async Task<bool> Approve()
    {
        var state = progress.State;
        var isWaiting = state.Stage == Stage.AwaitingApproval;
        var isTooLate = isWaiting && !state.IsApproved && state.WakeAt <= Now;
        if (!progress.RecordExists || state.Order.ApprovalSeconds == 0 || isTooLate)
        {
            return false;
        }

        await RemindAsync(Now);
        await SaveAndGoOnAsync(state with { IsApproved = true, WakeAt = isWaiting ? Now : state.WakeAt });
        return true;
    }

    public async Task<Progress?> GetProgress()
    {
        if (progress.RecordExists)
        {
            return progress.State;
        }

        // State expires in storage, and not in the memory of an active grain.
        await result.ReadStateAsync();
        return result.RecordExists ? result.State : null;
    }

    public Task ReceiveReminder(string reminderName, TickStatus status) => MoveAsync();

    /// <summary>Makes the next move that is due. Making a move twice does no harm.</summary>
    private async Task MoveAsync()
    {
        if (lifetime.ApplicationStopping.IsCancellationRequested)
        {
            return;
        }

        var state = progress.State;
        if (!progress.RecordExists)
        {
            await CancelReminderAsync();
        }
        else if (state.WakeAt > Now)
        {
            await RemindAsync(state.WakeAt);
        }
        else if (state.StepsDone < state.StepsPlanned)
        {
            await SaveAndGoOnAsync(await TryStepAsync(state));
        }
        else
        {
            var next = NextStage(state);
            await (next.IsFinished ? FinishAsync(next) : SaveAndGoOnAsync(next));
        }
    }

    /// <summary>What follows the last step, or a wait that has ended.</summary>
    private static Progress NextStage(Progress state)
    {
        var order = state.Order;
        if (state.Stage == Stage.Running && order.SleepSeconds > 0)
        {
            return Wait(state, Stage.Sleeping, order.SleepSeconds);
        }

        if (order.ApprovalSeconds == 0 || state.IsApproved)
        {
            return state with { Stage = state.IsApproved ? Stage.Approved : Stage.Completed };
        }

        if (state.Stage == Stage.AwaitingApproval)
        {
            return state with { Stage = Stage.TimedOut };
        }

        return Wait(state, Stage.AwaitingApproval, order.ApprovalSeconds);
    }

    private static Progress Wait(Progress state, Stage stage, double seconds) =>
        state with
        {
            Stage = stage,
            WakeAt = Now.AddSeconds(seconds),
        };

    /// <summary>Runs the next step. After a failure, it is tried again with a pause that doubles each time.</summary>
    private async Task<Progress> TryStepAsync(Progress state)
    {
        var step = state.StepsDone + 1;
        try
        {
            await AddToCountersAsync(this.GetPrimaryKeyString() + state.Run, step);
            if (state.Order.IsFlaky && step % 3 == 0 && state.FailuresInARow == 0)
            {
                throw new IOException("This step was ordered to fail once.");
            }

            return state with
            {
                StepsDone = step,
                FailuresInARow = 0,
            };
        }
        catch (Exception exception)
        {
            StepFailed(step, exception);
            var pause = Math.Min(Math.Pow(2, state.FailuresInARow), MaxRetrySeconds);
            var failed = state with { FailuresInARow = state.FailuresInARow + 1, Retries = state.Retries + 1 };
            return Wait(failed, Stage.Running, pause);
        }
    }

    /// <summary>Fans out and in. A step always adds the same, and a counter skips a step that it has.</summary>
    private Task AddToCountersAsync(string run, int step)
    {
        List<Task> calls = [];
        foreach (var (counter, amount) in Plan.Additions(step))
        {
            calls.Add(GrainFactory.GetGrain<ICounter>(counter).Add(run, step, amount));
        }

        return Task.WhenAll(calls);
    }

    private async Task SaveAndGoOnAsync(Progress next)
    {
        progress.State = next;
        await this.ChangeOrDeactivate(progress.WriteStateAsync);
        _timer.Change(TimeSpan.Zero, Timeout.InfiniteTimeSpan);
    }

    private async Task FinishAsync(Progress finished)
    {
        // An earlier result may have expired since it was read, and its ETag would then conflict.
        await result.ReadStateAsync();
        result.State = finished;
        await this.ChangeOrDeactivate(result.WriteStateAsync);
        await this.ChangeOrDeactivate(progress.ClearStateAsync);
        await CancelReminderAsync();
    }

    /// <summary>Has the reminder come at a time, or within a period if that has passed, then each period.</summary>
    private async Task RemindAsync(DateTimeOffset time)
    {
        var timeLeft = time - Now;
        var dueTime = timeLeft > TimeSpan.Zero ? timeLeft : ReminderPeriod;
        await this.RegisterOrUpdateReminder(ReminderName, dueTime, ReminderPeriod);
    }

    private async Task CancelReminderAsync()
    {
        if (await this.GetReminder(ReminderName) is { } reminder)
        {
            await this.UnregisterReminder(reminder);
        }
    }

    [LoggerMessage(LogLevel.Warning, "Step {Step} failed, and will be run again.")]
    private partial void StepFailed(int step, Exception exception);
}
