namespace F2.Benchmarks.Silos.Durable;

public interface IOrchestrationGrain : IGrainWithIntegerKey
{
    /// <summary>Runs the whole orchestration, and returns the sum of its activities' results.</summary>
    Task<long> Run();
}

public interface IActivityGrain : IGrainWithIntegerKey
{
    /// <summary>Stores that it has run, and returns its argument.</summary>
    Task<long> Run(long argument);
}

/// <summary>The storage and reminder calls of the sample's orchestration, without its waits.</summary>
public sealed class OrchestrationGrain(
    [PersistentState("progress")] IPersistentState<long> progress,
    [PersistentState("result")] IPersistentState<long> result
) : Grain, IOrchestrationGrain, IRemindable
{
    public const int Steps = 3;
    public const int FanOut = 4;

    private const int Activities = 10_000;

    public async Task<long> Run()
    {
        var reminder = await this.RegisterOrUpdateReminder("wake", TimeSpan.FromMinutes(1), TimeSpan.FromMinutes(1));
        await progress.WriteStateAsync();
        for (var step = 0; step < Steps; step++)
        {
            var results = await Task.WhenAll(Enumerable.Range(0, FanOut).Select(_ => RunActivity()));
            progress.State += results.Sum();
            await progress.WriteStateAsync();
        }

        result.State = progress.State;
        await result.WriteStateAsync();
        await progress.ClearStateAsync();
        await this.UnregisterReminder(reminder);
        DeactivateOnIdle();
        return result.State;
    }

    public Task ReceiveReminder(string reminderName, TickStatus status) => Task.CompletedTask;

    private Task<long> RunActivity() =>
        GrainFactory.GetGrain<IActivityGrain>(Random.Shared.Next(Activities)).Run(this.GetPrimaryKeyLong());
}

public sealed class ActivityGrain([PersistentState("runs")] IPersistentState<long> runs) : Grain, IActivityGrain
{
    public async Task<long> Run(long argument)
    {
        runs.State++;
        await runs.WriteStateAsync();
        return argument;
    }
}
