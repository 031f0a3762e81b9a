namespace F2.TestClient;

public enum Trouble
{
    /// <summary>No store answers for the state.</summary>
    Away,

    /// <summary>The state's record fails its checksum.</summary>
    Damage,
    LongKey,

    /// <summary>The stored bytes are not of the state's type.</summary>
    WrongType,
}

public enum StateCall
{
    Read,
    Write,
    Clear,
}

public interface IFailingGrain : IGrainWithStringKey
{
    /// <summary>Lets the failure of a call on its state escape.</summary>
    Task Fail(Trouble trouble, StateCall stateCall);

    /// <summary>Makes the same call, and returns what the documented catch clauses make of it.</summary>
    Task<string> Handle(Trouble trouble, StateCall stateCall);

    Task ListWhileAway();

    Task BackUpOverOtherFiles();
}

/// <summary>Its state is in the provider that is away, so it cannot be activated.</summary>
public interface IStrandedGrain : IGrainWithStringKey
{
    Task Activate();
}

/// <summary>Its key decides why its state cannot be read at activation.</summary>
public interface IUnreadableGrain : IGrainWithStringKey
{
    Task Activate();
}

/// <summary>Grain calls that each end in one of the provider's documented exceptions.</summary>
public static class Failures
{
    public const string GrainKey = "failing";

    public static string LongName { get; } = new('x', 70_000);

    public static IReadOnlyDictionary<string, Func<IGrainFactory, Task>> Calls { get; } =
        new Dictionary<string, Func<IGrainFactory, Task>>
        {
            ["away on read"] = grains => Failing(grains).Fail(Trouble.Away, StateCall.Read),
            ["away on write"] = grains => Failing(grains).Fail(Trouble.Away, StateCall.Write),
            ["away on clear"] = grains => Failing(grains).Fail(Trouble.Away, StateCall.Clear),
            ["away at activation"] = grains => grains.GetGrain<IStrandedGrain>(GrainKey).Activate(),
            ["away on listing"] = grains => Failing(grains).ListWhileAway(),
            ["damage on read"] = grains => Failing(grains).Fail(Trouble.Damage, StateCall.Read),
            ["damage at activation"] = grains => Unreadable(grains, nameof(Trouble.Damage)).Activate(),
            ["occupied on backup"] = grains => Failing(grains).BackUpOverOtherFiles(),
            ["long key on write"] = grains => Failing(grains).Fail(Trouble.LongKey, StateCall.Write),
            ["long key at activation"] = grains => Unreadable(grains, LongName).Activate(),
            ["wrong type on read"] = grains => Failing(grains).Fail(Trouble.WrongType, StateCall.Read),
            ["wrong type at activation"] = grains => Unreadable(grains, nameof(Trouble.WrongType)).Activate(),
        };

    private static IFailingGrain Failing(IGrainFactory grains) => grains.GetGrain<IFailingGrain>(GrainKey);

    private static IUnreadableGrain Unreadable(IGrainFactory grains, string key) =>
        grains.GetGrain<IUnreadableGrain>(key);
}
