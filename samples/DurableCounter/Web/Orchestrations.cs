using System.Collections.Concurrent;
using F2.Orleans;

namespace DurableCounter.Web;

/// <summary>What the API says of an orchestration.</summary>
internal sealed record OrchestrationStatus(
    string Name,
    int StepsDone,
    int StepsPlanned,
    string Stage,
    int SecondsLeft,
    int Retries
)
{
    public static OrchestrationStatus Of(string name, Progress progress)
    {
        var timeLeft = progress.IsFinished ? TimeSpan.Zero : progress.WakeAt - DateTimeOffset.UtcNow;
        var secondsLeft = (int)Math.Max(0, Math.Ceiling(timeLeft.TotalSeconds));
        return new(name, progress.StepsDone, progress.StepsPlanned, $"{progress.Stage}", secondsLeft, progress.Retries);
    }
}

/// <summary>Knows which orchestrations there are, for the page. They need nothing from it to go on.</summary>
internal sealed class Orchestrations(IGrainFactory grains, F2GrainStorage storage, IReminderTable reminders)
    : IHostedService
{
    private static readonly TimeSpan StopPatience = TimeSpan.FromSeconds(5);

    // Each start gives its name a new mark, so that a listing forgets a name only if it has not been started since.
    private readonly ConcurrentDictionary<string, object> _names = new();

    /// <summary>After a restart, only the store knows the names.</summary>
    public async Task StartAsync(CancellationToken cancellationToken)
    {
        var grainType = grains.GetGrain<IOrchestration>("any").GetGrainId().Type;
        await foreach (var state in storage.ListStatesAsync(grainType, cancellationToken))
        {
            _names[state.GrainId.Key.ToString()!] = new object();

            // An orchestration from before there were reminders gets its own when it is activated.
            var isUnfinished = state.StateName != OrchestrationGrain.ResultState;
            if (isUnfinished && (await reminders.ReadRows(state.GrainId, cancellationToken)).Reminders.Count == 0)
            {
                await grains.GetGrain<IOrchestration>(state.GrainId).GetProgress();
            }
        }
    }

    /// <summary>
    /// Lets the steps in flight end before the silo does, since a grain answers only between steps. That just keeps
    /// errors out of the log: a step that is cut off runs again after the next start.
    /// </summary>
    public async Task StopAsync(CancellationToken cancellationToken)
    {
        Task listing = ListAsync();
        await listing.WaitAsync(StopPatience, cancellationToken).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    public async Task<OrchestrationStatus> RunAsync(string name, Order order)
    {
        var progress = await grains.GetGrain<IOrchestration>(name).Start(order);
        _names[name] = new object();
        return OrchestrationStatus.Of(name, progress);
    }

    public async Task<IEnumerable<OrchestrationStatus>> ListAsync()
    {
        var statuses = await Task.WhenAll(_names.Select(DescribeAsync));
        return statuses.OfType<OrchestrationStatus>().OrderBy(status => status.Name, StringComparer.Ordinal);
    }

    private async Task<OrchestrationStatus?> DescribeAsync(KeyValuePair<string, object> name)
    {
        if (await grains.GetGrain<IOrchestration>(name.Key).GetProgress() is { } progress)
        {
            return OrchestrationStatus.Of(name.Key, progress);
        }

        _names.TryRemove(name);
        return null;
    }
}
