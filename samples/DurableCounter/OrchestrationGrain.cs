namespace DurableCounter;

/// <summary>
/// A durable orchestration: it fans out over counters step by step, and resumes where a crash left it.
/// </summary>
public interface IOrchestration : IGrainWithStringKey
{
    /// <summary>Adds steps to a finished orchestration. An unfinished one keeps the steps that it has.</summary>
    Task<Progress> StartOrResume(int steps);

    Task<Progress> RunNextStep();

    Task<Progress> GetProgress();
}

[GenerateSerializer]
public sealed record Progress(int StepsDone = 0, int StepsPlanned = 0)
{
    public bool IsFinished => StepsDone == StepsPlanned;
}

public sealed class OrchestrationGrain([PersistentState("progress")] IPersistentState<Progress> progress)
    : Grain,
        IOrchestration
{
    public async Task<Progress> StartOrResume(int steps)
    {
        if (!progress.State.IsFinished)
        {
            return progress.State;
        }

        return await Save(progress.State with { StepsPlanned = progress.State.StepsPlanned + steps });
    }

    public async Task<Progress> RunNextStep()
    {
        if (progress.State.IsFinished)
        {
            return progress.State;
        }

        // After a crash before the save below, the step runs again. That is safe: a step always makes the same
        // additions, and a counter skips a step that it has already added.
        var name = this.GetPrimaryKeyString();
        var step = progress.State.StepsDone + 1;
        List<Task> calls = [];
        foreach (var (counter, amount) in Plan.Additions(step))
        {
            calls.Add(GrainFactory.GetGrain<ICounter>(counter).Add(name, step, amount));
        }

        await Task.WhenAll(calls);
        return await Save(progress.State with { StepsDone = step });
    }

    public Task<Progress> GetProgress() => Task.FromResult(progress.State);

    private async Task<Progress> Save(Progress next)
    {
        progress.State = next;
        await this.SaveOrDeactivate(progress);
        return next;
    }
}
