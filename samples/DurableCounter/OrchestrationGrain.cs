namespace DurableCounter;

/// <summary>A durable orchestration: it fans out over counters step by step, and resumes where a crash left it.</summary>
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
    public Task<Progress> StartOrResume(int steps) =>
        progress.State.IsFinished
            ? Save(progress.State with { StepsPlanned = progress.State.StepsPlanned + steps })
            : GetProgress();

    public async Task<Progress> RunNextStep()
    {
        if (progress.State.IsFinished)
        {
            return progress.State;
        }

        // A crash in here runs the step again. That is safe: a step always asks for the same, and counters skip one that they have.
        var (name, step) = (this.GetPrimaryKeyString(), progress.State.StepsDone + 1);
        await Task.WhenAll(
            Plan.Additions(step)
                .Select(addition => GrainFactory.GetGrain<ICounter>(addition.Key).Add(name, step, addition.Value))
        );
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
