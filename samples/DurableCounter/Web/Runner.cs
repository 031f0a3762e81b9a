using System.Collections.Concurrent;
using F2.Orleans;

namespace DurableCounter.Web;

internal sealed record OrchestrationStatus(string Name, int StepsDone, int StepsPlanned);

/// <summary>Runs the steps of unfinished orchestrations, those that an earlier run left included, and a load for as long as one is asked for.</summary>
internal sealed partial class Runner(IGrainFactory grains, F2GrainStorage storage, ILogger<Runner> logger)
    : BackgroundService
{
    private readonly ConcurrentDictionary<string, bool> _names = new();
    private readonly ConcurrentQueue<string> _unfinished = new();
    private long _loadEndsAt;
    private int _loadSteps = Random.Shared.Next(Plan.StepsPerSweep);

    public IEnumerable<string> Names => _names.Keys;

    public int LoadSecondsLeft
    {
        get => (int)Math.Max(0, (Volatile.Read(ref _loadEndsAt) - Environment.TickCount64 + 999) / 1000);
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
        // Nothing but the store knows which orchestrations there are.
        await foreach (
            var state in storage.ListStatesAsync(
                grains.GetGrain<IOrchestration>("any").GetGrainId().Type,
                stoppingToken
            )
        )
        {
            Resume(state.GrainId.Key.ToString()!);
        }

        while (!stoppingToken.IsCancellationRequested)
        {
            var isIdle = _unfinished.IsEmpty && LoadSecondsLeft == 0;
            try
            {
                await (
                    isIdle
                        ? Task.Delay(50, stoppingToken)
                        : Task.WhenAll(
                            RunNextStepAsync(),
                            LoadSecondsLeft == 0 ? Task.CompletedTask : RunLoadStepAsync()
                        )
                );
            }
            catch (Exception exception) when (!stoppingToken.IsCancellationRequested)
            {
                StepFailed(exception);
                await Task.Delay(1000, stoppingToken);
            }
        }
    }

    private void Resume(string name)
    {
        _names[name] = true;
        _unfinished.Enqueue(name);
    }

    private async Task RunNextStepAsync()
    {
        if (_unfinished.TryPeek(out var name))
        {
            var progress = await grains.GetGrain<IOrchestration>(name).RunNextStep();
            _unfinished.TryDequeue(out _);
            if (!progress.IsFinished)
            {
                _unfinished.Enqueue(name);
            }
        }
    }

    private Task RunLoadStepAsync() =>
        Task.WhenAll([
            .. Plan.Additions(++_loadSteps)
                .Select(addition => grains.GetGrain<ICounter>(addition.Key).Increment(addition.Value)),
            grains.ReadPopularCountersAsync(),
        ]);

    [LoggerMessage(LogLevel.Error, "A step failed, and will be run again.")]
    private partial void StepFailed(Exception exception);
}
