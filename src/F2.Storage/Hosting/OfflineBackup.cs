using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.LocalFiles;
using F2.Storage.Threading;

namespace F2.Storage.Hosting;

/// <summary>Which backup a restore copied, and how many bytes that took.</summary>
internal sealed record RestoreResult(Guid StoreId, DateTimeOffset TakenAt, long CopiedBytes);

/// <summary>Backs up a stopped store, and restores a backup. Neither changes its source.</summary>
internal static class OfflineBackup
{
    /// <param name="dataDirectory">The store.</param>
    /// <param name="backupDirectory">A directory that is new, is empty, or has an earlier backup of the store.</param>
    /// <param name="progress">Is told the share that is done, from 0 to 1.</param>
    /// <param name="cancellationToken">Abandons the backup.</param>
    public static async Task<F2BackupResult> BackUpAsync(
        string dataDirectory,
        string backupDirectory,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        using var store = await OpenAsync(dataDirectory, cancellationToken).ConfigureAwait(false);
        using var backup = await PendingBackup.OpenAsync(backupDirectory).ConfigureAwait(false);
        return await store.BackUpAsync(backup, progress, cancellationToken).ConfigureAwait(false);
    }

    /// <param name="backupDirectory">The backup.</param>
    /// <param name="dataDirectory">A directory that is new or empty.</param>
    /// <param name="progress">Is told the share that is done, from 0 to 1.</param>
    /// <param name="cancellationToken">Leaves the data directory unfinished.</param>
    public static async Task<RestoreResult> RestoreAsync(
        string backupDirectory,
        string dataDirectory,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        using var source = await OpenAsync(backupDirectory, cancellationToken).ConfigureAwait(false);
        var copiedBytes = await source
            .RestoreAsync(() => NewDirectory.Open(dataDirectory), progress, cancellationToken)
            .ConfigureAwait(false);
        return new RestoreResult(source.Manifest.StoreId, source.Backup!.TakenAt, copiedBytes);
    }

    private static async Task<ClosedStore> OpenAsync(string directory, CancellationToken cancellationToken)
    {
        var files = await DedicatedThreads
            .RunOnceAsync(() => new ReadOnlyFileSystem(directory), cancellationToken)
            .ConfigureAwait(false);
        return await ClosedStore.OpenAsync(files).ConfigureAwait(false);
    }
}
