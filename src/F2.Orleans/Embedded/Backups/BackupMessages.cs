namespace F2.Orleans.Embedded.Backups;

/// <summary>The call that reaches a silo's <see cref="BackupServer"/>.</summary>
internal interface IBackupCalls
{
    /// <summary>Starts a step, or asks how it has gone. Returns null while it is under way.</summary>
    Task<BackupReport?> FollowAsync(BackupOrder order);
}

/// <summary>The numbers travel between silos.</summary>
internal enum BackupStep
{
    Stage,
    Commit,
    Abandon,
}

/// <summary>One step of one backup. It is sent again and again until its report comes.</summary>
[GenerateSerializer, Immutable, Alias("f2.backup")]
internal sealed record BackupOrder(Guid Id, string Directory, BackupStep Step);

/// <param name="Epochs">For each partition, the epoch that the backup's map has at most.</param>
/// <param name="Whole">The partitions of which the backup holds all records, at those epochs.</param>
/// <param name="Directory">Where it is, once it is committed.</param>
/// <param name="CopiedBytes">What was new in it.</param>
/// <param name="TotalBytes">Its size.</param>
/// <param name="Failure">What ended it, if anything did.</param>
[GenerateSerializer, Immutable, Alias("f2.backup-report")]
internal sealed record BackupReport(
    long[] Epochs,
    int[] Whole,
    string Directory = "",
    long CopiedBytes = 0,
    long TotalBytes = 0,
    Exception? Failure = null
)
{
    public static BackupReport FailedWith(Exception failure) => new([], [], Failure: failure);
}
