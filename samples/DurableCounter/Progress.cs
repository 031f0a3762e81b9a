namespace DurableCounter;

public enum Stage
{
    Running,
    Sleeping,
    AwaitingApproval,

    // An orchestration ends in one of these.
    Completed,
    Approved,
    TimedOut,
}

/// <summary>What an orchestration is to do, in this order.</summary>
/// <param name="Steps">How many steps to run.</param>
/// <param name="SleepSeconds">How long to sleep after them.</param>
/// <param name="ApprovalSeconds">How long to wait for an approval then, or 0 to need none.</param>
/// <param name="IsFlaky">Makes every third step fail once, after its additions, to show a retry.</param>
[GenerateSerializer]
public sealed record Order(int Steps = 0, int SleepSeconds = 0, int ApprovalSeconds = 0, bool IsFlaky = false);

/// <summary>All that an orchestration knows. It is stored after each move, so a crash loses none.</summary>
[GenerateSerializer]
public sealed record Progress(int StepsDone = 0, int StepsPlanned = 0)
{
    /// <summary>Tells this orchestration from an expired one of the same name.</summary>
    [Id(0)]
    public string Run { get; init; } = "";

    [Id(1)]
    public Order Order { get; init; } = new();

    [Id(2)]
    public Stage Stage { get; init; }

    /// <summary>When a sleep, a wait for approval or the pause before a retry ends.</summary>
    [Id(3)]
    public DateTimeOffset WakeAt { get; init; }

    /// <summary>An approval may come before it is waited for.</summary>
    [Id(4)]
    public bool IsApproved { get; init; }

    [Id(5)]
    public int FailuresInARow { get; init; }

    [Id(6)]
    public int Retries { get; init; }

    public bool IsFinished => Stage >= Stage.Completed;
}
