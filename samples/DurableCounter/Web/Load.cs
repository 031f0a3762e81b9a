using System.Collections.Concurrent;
using F2.Orleans;

namespace DurableCounter.Web;

internal sealed record OrchestrationStatus(string Name, int StepsDone, int StepsPlanned);

/// <summary>
/// Runs the steps of unfinished orchestrations in turn, including those that an earlier process left unfinished. While
/// a load is switched on, it also writes and reads many counters.
/// </summary>
internal sealed partial class Runner(IGrainFactory grains, F2GrainStorage storage, ILogger<Runner> logger)
    : BackgroundService
{
    private static readonly TimeSpan PauseWhenIdle = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan PauseAfterFailure = TimeSpan.FromSeconds(1);

    private readonly ConcurrentDictionary<string, bool> _names = new();
    private readonly ConcurrentQueue<string> _unfinished = new();
    private long _loadEndsAt;
    private int _loadSteps = Random.Shared.Next(Plan.StepsPerSweep);

    public IEnumerable<string> Names => _names.Keys;

    /// <summary>How much longer the load runs, rounded up. Set it to start or stop the load.</summary>
    public int LoadSecondsLeft
    {
        get
        {
            var millisecondsLeft = Volatile.Read(ref _loadEndsAt) - Environment.TickCount64;
            return (int)Math.Max(0, Math.Ceiling(millisecondsLeft / 1000.0));
        }
        set => Volatile.Write(ref _loadEndsAt, Environment.TickCount64 + (1000L * value));
    }

    public async Task<OrchestrationStatus> DescribeAsync(string name)
    {
        var progress = await grains.GetGrain<IOrchestration>(name).GetProgress();
        return new OrchestrationStatus(name, progress.StepsDone, progress.StepsPlanned);
    }

    public async Task<OrchestrationStatus> StartAsync(string name, int steps)
    {
        await grains.GetGrain<IOrchestration>(name).StartOrResume(steps);
        Resume(name);
        return await DescribeAsync(name);
    }

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        await ResumeStoredOrchestrationsAsync(stoppingToken);
        while (!stoppingToken.IsCancellationRequested)
        {
            try
            {
                await RunRoundAsync(stoppingToken);
            }
            catch (Exception exception) when (!stoppingToken.IsCancellationRequested)
            {
                StepFailed(exception);
                await Task.Delay(PauseAfterFailure, stoppingToken);
            }
        }
    }

    /// <summary>After a restart, only the store knows which orchestrations there are.</summary>
    private async Task ResumeStoredOrchestrationsAsync(CancellationToken stoppingToken)
    {
        // A reference with any key tells the grain type. Getting one activates nothing.
        var grainType = grains.GetGrain<IOrchestration>("any").GetGrainId().Type;
        await foreach (var state in storage.ListStatesAsync(grainType, stoppingToken))
        {
            Resume(state.GrainId.Key.ToString()!);
        }
    }

    /// <summary>Runs one step of an orchestration and one of the load side by side, or pauses if idle.</summary>
    private async Task RunRoundAsync(CancellationToken stoppingToken)
    {
        if (_unfinished.IsEmpty && LoadSecondsLeft == 0)
        {
            await Task.Delay(PauseWhenIdle, stoppingToken);
            return;
        }

        List<Task> steps = [RunNextStepAsync()];
        if (LoadSecondsLeft > 0)
        {
            steps.Add(RunLoadStepAsync());
        }

        await Task.WhenAll(steps);
    }

    private void Resume(string name)
    {
        _names[name] = true;
        _unfinished.Enqueue(name);
    }

    private async Task RunNextStepAsync()
    {
        if (!_unfinished.TryPeek(out var name))
        {
            return;
        }

        // The name leaves the queue only after the step, so a step that fails is run again.
        var progress = await grains.GetGrain<IOrchestration>(name).RunNextStep();
        _unfinished.TryDequeue(out _);
        if (!progress.IsFinished)
        {
            _unfinished.Enqueue(name);
        }
    }

    private Task RunLoadStepAsync()
    {
        _loadSteps++;
        List<Task> calls = [];
        foreach (var (counter, amount) in Plan.Additions(_loadSteps))
        {
            calls.Add(grains.GetGrain<ICounter>(counter).Increment(amount));
        }

        calls.Add(grains.ReadPopularCountersAsync());
        return Task.WhenAll(calls);
    }

    [LoggerMessage(LogLevel.Error, "A step failed, and will be run again.")]
    private partial void StepFailed(Exception exception);
}
