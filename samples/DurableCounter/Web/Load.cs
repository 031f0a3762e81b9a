namespace DurableCounter.Web;

/// <summary>While it is switched on, writes and reads many counters, so that the page has something to show.</summary>
internal sealed partial class Load(IGrainFactory grains, ILogger<Load> logger) : BackgroundService
{
    private static readonly TimeSpan PauseWhenIdle = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan PauseAfterFailure = TimeSpan.FromSeconds(1);

    private long _endsAt;
    private int _steps = Random.Shared.Next(Plan.StepsPerSweep);

    /// <summary>How much longer the load runs, rounded up. Set it to start or stop the load.</summary>
    public int SecondsLeft
    {
        get
        {
            var millisecondsLeft = Volatile.Read(ref _endsAt) - Environment.TickCount64;
            return (int)Math.Max(0, Math.Ceiling(millisecondsLeft / 1000.0));
        }
        set => Volatile.Write(ref _endsAt, Environment.TickCount64 + (1000L * value));
    }

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        while (!stoppingToken.IsCancellationRequested)
        {
            try
            {
                await (SecondsLeft > 0 ? RunStepAsync() : Task.Delay(PauseWhenIdle, stoppingToken));
            }
            catch (Exception exception) when (!stoppingToken.IsCancellationRequested)
            {
                StepFailed(exception);
                await Task.Delay(PauseAfterFailure, stoppingToken);
            }
        }
    }

    private Task RunStepAsync()
    {
        _steps++;
        List<Task> calls = [];
        foreach (var (counter, amount) in Plan.Additions(_steps))
        {
            calls.Add(grains.GetGrain<ICounter>(counter).Increment(amount));
        }

        calls.Add(grains.ReadPopularCountersAsync());
        return Task.WhenAll(calls);
    }

    [LoggerMessage(LogLevel.Error, "A step of the load failed.")]
    private partial void StepFailed(Exception exception);
}
