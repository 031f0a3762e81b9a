using Microsoft.Extensions.Logging;

namespace F2.Orleans.Cluster;

/// <summary>Everything that the cluster code logs.</summary>
internal static partial class Messages
{
    [LoggerMessage(101, LogLevel.Information, "F2 grain storage '{Provider}' has an empty directory and sees no dataset. Calls wait until one appears, or until {Count} empty silos are up.")]
    public static partial void WaitingForSilos(this ILogger logger, string provider, int count);

    [LoggerMessage(102, LogLevel.Error, "F2 grain storage '{Provider}' has stopped serving, because {Reason}")]
    public static partial void StoppedServing(this ILogger logger, string provider, string reason);

    [LoggerMessage(103, LogLevel.Warning, "F2 grain storage '{Provider}' could not {Work}, and will try again.")]
    public static partial void WorkFailed(this ILogger logger, string provider, string work, Exception exception);

    [LoggerMessage(104, LogLevel.Information, "F2 grain storage '{Provider}' handed over {Partitions} partitions: {Bytes} bytes in {Milliseconds} ms, of which calls waited {PausedMilliseconds} ms.")]
    public static partial void HandedOver(this ILogger logger, string provider, int partitions, long bytes, long milliseconds, long pausedMilliseconds);

    [LoggerMessage(105, LogLevel.Warning, "F2 grain storage '{Provider}' was restored. It serves nothing until it has heard from every other store, or those are declared lost. A single silo needs InitialSiloCount 1.")]
    public static partial void WaitingAfterRestore(this ILogger logger, string provider);

    [LoggerMessage(106, LogLevel.Warning, "F2 grain storage '{Provider}' serves {Served} partitions as they were in its backup. It lacks {Lacking} that came to it later, whose calls fail until ResetMissingPartitionsAsync.")]
    public static partial void ServingAfterRestore(this ILogger logger, string provider, int served, int lacking);
}
