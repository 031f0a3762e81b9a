using Microsoft.Extensions.Logging;

namespace F2.Storage.Logging;

/// <summary>What the engine logs. The directory watch declares its own two messages.</summary>
internal static partial class Messages
{
    [LoggerMessage(
        1,
        LogLevel.Information,
        "Opened the store in '{Directory}' in {Milliseconds} ms, replaying {Writes} journaled writes. I/O: {Io}."
    )]
    public static partial void Opened(this ILogger logger, string directory, long milliseconds, long writes, string io);

    [LoggerMessage(
        2,
        LogLevel.Error,
        "Background work failed in the store in '{Directory}'. It is tried again when it is next needed."
    )]
    public static partial void BackgroundWorkFailed(this ILogger logger, string directory, Exception exception);

    [LoggerMessage(
        3,
        LogLevel.Error,
        "Compaction passed damaged data. Reads of the keys that it held fail until they are overwritten or deleted."
    )]
    public static partial void PassedDamage(this ILogger logger, Exception exception);

    [LoggerMessage(
        4,
        LogLevel.Warning,
        "The memory budget is too small to index {Keys} cold keys at full speed, "
            + "so cold reads and compaction read more. Raise MemoryBudgetBytes."
    )]
    public static partial void ColdIndexIsCramped(this ILogger logger, long keys);

    [LoggerMessage(
        5,
        LogLevel.Warning,
        "The store in '{Directory}' closed without a checkpoint. Its journal is replayed when it next opens."
    )]
    public static partial void ClosedWithoutCheckpoint(this ILogger logger, string directory, Exception exception);

    [LoggerMessage(
        6,
        LogLevel.Warning,
        "The journal ends with an incomplete group, in '{File}' at offset {Offset}. "
            + "A crash during a commit does that, and its writes are dropped."
    )]
    public static partial void DroppedTornGroup(this ILogger logger, string file, long offset);

    [LoggerMessage(
        7,
        LogLevel.Information,
        "Backed up the store in '{Directory}' to '{Backup}', copying {CopiedBytes} of its {TotalBytes} bytes."
    )]
    public static partial void BackedUp(
        this ILogger logger,
        string directory,
        string backup,
        long copiedBytes,
        long totalBytes
    );

    [LoggerMessage(
        8,
        LogLevel.Warning,
        "The disk of the store in '{Directory}' is full. Free some space on it, or delete state from the store."
    )]
    public static partial void DiskIsFull(this ILogger logger, string directory);

    [LoggerMessage(9, LogLevel.Information, "The disk of the store in '{Directory}' has room again.")]
    public static partial void DiskHasRoom(this ILogger logger, string directory);
}
