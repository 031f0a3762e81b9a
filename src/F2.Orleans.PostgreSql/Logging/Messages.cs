using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Logging;

/// <summary>Everything that the PostgreSQL mode logs.</summary>
internal static partial class Messages
{
    [LoggerMessage(
        201,
        LogLevel.Information,
        "F2 grain storage '{Provider}' created a new, empty dataset in {Database}."
    )]
    public static partial void CreatedDataset(this ILogger logger, string provider, string database);

    [LoggerMessage(202, LogLevel.Warning, "F2 grain storage '{Provider}' could not {Work} in {Database}.")]
    public static partial void StatementFailed(
        this ILogger logger,
        string provider,
        string work,
        string database,
        Exception exception
    );

    [LoggerMessage(
        203,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' met a lock in {Database}, and ended {Count} transactions that held rows of its "
            + "tables while they waited for their client."
    )]
    public static partial void BrokeLocks(this ILogger logger, string provider, string database, long count);

    [LoggerMessage(
        204,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' did not renew its lease in time, and another silo has taken its partitions. "
            + "No write is lost. It drops its cache and joins again."
    )]
    public static partial void WasFenced(this ILogger logger, string provider);

    [LoggerMessage(
        205,
        LogLevel.Critical,
        "F2 grain storage '{Provider}' has found that {Database} LOST COMMITS that it had confirmed. It was restored, "
            + "or failed over to a standby that was behind, so acknowledged writes may be gone. This silo drops its "
            + "cache and goes on from what the database has. To prevent this, fail over only to a synchronous standby."
    )]
    public static partial void CommitsWereTakenBack(this ILogger logger, string provider, string database);

    [LoggerMessage(
        206,
        LogLevel.Information,
        "F2 grain storage '{Provider}' has freed the {Partitions} partitions of silo {Silo}, whose lease had ended, "
            + "and folded {Rows} rows for it."
    )]
    public static partial void TookOver(this ILogger logger, string provider, int partitions, string silo, int rows);

    [LoggerMessage(
        207,
        LogLevel.Information,
        "F2 grain storage '{Provider}' released {Partitions} partitions. No call waited over {PausedMilliseconds} ms "
            + "for that."
    )]
    public static partial void Released(this ILogger logger, string provider, int partitions, long pausedMilliseconds);

    [LoggerMessage(
        208,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' cannot use its cache in '{Directory}', and starts an empty one. "
            + "Nothing is lost: reads go to PostgreSQL meanwhile."
    )]
    public static partial void CacheFailed(this ILogger logger, string provider, string directory, Exception exception);

    [LoggerMessage(209, LogLevel.Warning, "F2 grain storage '{Provider}' could not use the file '{Path}'. {Effect}")]
    public static partial void NoteFailed(
        this ILogger logger,
        string provider,
        string path,
        string effect,
        Exception exception
    );

    [LoggerMessage(210, LogLevel.Warning, "F2 grain storage '{Provider}' ignores {Option} over PostgreSQL. {Advice}")]
    public static partial void IgnoredOption(this ILogger logger, string provider, string option, string advice);

    [LoggerMessage(
        211,
        LogLevel.Warning,
        "F2 grain storage '{Provider}' stopped before it had released its partitions. No write is lost: another silo "
            + "takes them once the lease has ended."
    )]
    public static partial void StoppedWithoutRelease(this ILogger logger, string provider);

    [LoggerMessage(212, LogLevel.Warning, "F2 grain storage '{Provider}' serves nothing for now. {Reason}")]
    public static partial void NotServing(this ILogger logger, string provider, string reason);
}
