namespace F2.FailoverProcess;

// The tests compile this file too. Settings are the program's one argument, and each line of its input and output is a
// request or a reply. All are JSON.

internal enum StorageKind
{
    F2,
    Redis,
}

/// <summary>How soon Orleans declares a silo dead that does not answer.</summary>
internal enum FailureDetection
{
    Default,
    Fast,
    Never,
}

/// <summary>What is null stays at its default.</summary>
internal sealed record SiloSettings
{
    public StorageKind Provider { get; init; }

    public FailureDetection FailureDetection { get; init; }

    public TimeSpan? Lease { get; init; }

    public TimeSpan? OwnerWaitTimeout { get; init; }

    public string ConnectionString { get; init; } = "";

    /// <summary>The server that has the membership table, and the state if the provider is Redis.</summary>
    public string Redis { get; init; } = "";

    public string DataDirectory { get; init; } = "";

    public int Port { get; init; }
}

internal enum Verb
{
    /// <summary>Is answered once the silo has started.</summary>
    Ping,

    /// <summary>Reads a counter straight from the provider.</summary>
    Read,

    /// <summary>Reads a counter and writes the next count, straight through the provider.</summary>
    Increment,
    IncrementThroughGrain,

    /// <summary>Writes as many other states as the argument says.</summary>
    Fill,
    ListMembers,
    CountBalancedSilos,
    CutOffFromSilos,
    Reconnect,

    /// <summary>Has no reply: the process ends.</summary>
    Stop,
}

/// <param name="Id">Is repeated in the reply, because replies come in any order.</param>
/// <param name="Verb">What to do.</param>
/// <param name="Argument">The number of the counter, for the verbs that have one.</param>
internal sealed record SiloRequest(long Id, Verb Verb, int Argument);

internal sealed record Reply
{
    public long Id { get; init; }

    public CounterVersion? Read { get; init; }

    /// <summary>Set only if the write was acknowledged.</summary>
    public CounterVersion? Written { get; init; }

    /// <summary>The ports of the silos that Orleans has not declared dead.</summary>
    public int[]? Members { get; init; }

    /// <summary>How many silos share the partitions, or 0 while any partition is not where it belongs.</summary>
    public int BalancedSilos { get; init; }

    public Failure? Failure { get; init; }
}

/// <param name="Type">The name of the exception's class.</param>
/// <param name="Message">Its message.</param>
internal sealed record Failure(string Type, string Message);

/// <param name="Count">Each write adds one. It is 0 for a counter that does not exist.</param>
/// <param name="Stamp">Is new in each write, which tells two writes of the same count apart.</param>
/// <param name="ETag">As the provider gave it.</param>
internal sealed record CounterVersion(long Count, Guid Stamp, string? ETag);
