using Microsoft.Extensions.Logging;

namespace F2.Orleans.Logging;

/// <summary>Everything that the provider logs.</summary>
internal static partial class Messages
{
    [LoggerMessage(
        101,
        LogLevel.Information,
        "F2 grain storage '{Provider}' has an empty directory and sees no dataset, so calls wait. {Advice}"
    )]
    public static partial void WaitingForDataset(this ILogger logger, string provider, string advice);

    [LoggerMessage(102, LogLevel.Error, "F2 grain storage '{Provider}' has stopped serving, because {Reason}")]
    public static partial void StoppedServing(this ILogger logger, string provider, string reason);

    [LoggerMessage(103, LogLevel.Warning, "F2 grain storage '{Provider}' could not {Work}, and will try again.")]
    public static partial void WorkFailed(this ILogger logger, string provider, string work, Exception exception);

    [LoggerMessage(
        104,
        LogLevel.Information,
        "F2 grain storage '{Provider}' handed over {Partitions} partitions: {Bytes} bytes in {Milliseconds} ms, "
            + "of which calls waited {PausedMilliseconds} ms."
    )]
    public static partial void HandedOver(
        this ILogger logger,
        string provider,
        int partitions,
        long bytes,
        long milliseconds,
        long pausedMilliseconds
    );

    [LoggerMessage(
        105,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' was restored. It serves nothing until it has heard from every other store. "
            + "Until then, its health check says what it waits for."
    )]
    public static partial void WaitingAfterRestore(this ILogger logger, string provider);

    [LoggerMessage(
        106,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' serves {Served} partitions as they were in its backup. "
            + "It lacks {Lacking} that came to it later, whose calls fail until ResetMissingPartitionsAsync."
    )]
    public static partial void ServingAfterRestore(this ILogger logger, string provider, int served, int lacking);

    [LoggerMessage(EventId = 107, Message = "F2 grain storage '{Provider}' could not call silo {Silo}.")]
    public static partial void CallFailed(
        this ILogger logger,
        LogLevel level,
        string provider,
        SiloAddress silo,
        Exception exception
    );

    [LoggerMessage(108, LogLevel.Error, "F2 grain storage '{Provider}' has stopped serving some state. {Conflict}")]
    public static partial void FoundTwoHistories(this ILogger logger, string provider, string conflict);

    [LoggerMessage(
        109,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' has {Stores} stores, and InitialSiloCount is {Count}. "
            + "Raise it before any restore, so that stores from an older backup wait for the newer ones."
    )]
    public static partial void OutgrewInitialSiloCount(this ILogger logger, string provider, int stores, int count);

    [LoggerMessage(
        110,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' may take {LongestCall} to fail a call, "
            + "but Orleans' ResponseTimeout is {ResponseTimeout}. Lower OwnerWaitTimeout, "
            + "or callers get a TimeoutException in place of F2's message."
    )]
    public static partial void CallsOutlastResponseTimeout(
        this ILogger logger,
        string provider,
        TimeSpan longestCall,
        TimeSpan responseTimeout
    );

    [LoggerMessage(
        111,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' stores state without its time to live, because a silo has an earlier release "
            + "or is away. Once all silos have been seen with this release, each write gets its time to live."
    )]
    public static partial void StoringNoDeadlines(this ILogger logger, string provider);

    [LoggerMessage(112, LogLevel.Error, "F2 grain storage '{Provider}' does not trust the clock. {Fault}")]
    public static partial void DoubtingClock(this ILogger logger, string provider, string fault);
}
