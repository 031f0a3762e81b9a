using System.Diagnostics.CodeAnalysis;
using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Logging;
using F2.Storage.Scheduling;
using Microsoft.Extensions.Logging;

namespace F2.Storage.Backups;

/// <summary>
/// Backs up an open store. It takes a checkpoint and keeps that checkpoint's files from being deleted while it copies
/// them, so writes and compaction go on.
/// </summary>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "The semaphore holds no handle, and disposing it would strand its waiters."
)]
internal sealed class OnlineBackup(Disk disk, Journal? journal, Maintenance maintenance, ILogger logger)
{
    private readonly SemaphoreSlim _staging = new(1);
    private readonly Guid _run = Guid.NewGuid();

    public async Task<F2BackupResult> RunAsync(string directory, CancellationToken cancellationToken)
    {
        using var backup = await OpenAsync(directory).ConfigureAwait(false);
        await StageAsync(backup, afterCut: null, cancellationToken).ConfigureAwait(false);
        return await CommitAsync(backup).ConfigureAwait(false);
    }

    /// <summary>Opens a backup's directory, with io_uring only if the store itself uses that.</summary>
    public Task<PendingBackup> OpenAsync(string directory)
    {
        var usesIoUring = disk.Files.Backend == F2IoBackend.IoUring;
        return PendingBackup.OpenAsync(directory, usesIoUring ? F2IoBackend.Auto : F2IoBackend.Portable);
    }

    /// <param name="backup">The target.</param>
    /// <param name="afterCut">Called before the copying, once no later write can get into the backup.</param>
    /// <param name="cancellationToken">Abandons the backup.</param>
    public async Task StageAsync(PendingBackup backup, Func<Task>? afterCut, CancellationToken cancellationToken)
    {
        await _staging.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            var manifest = await maintenance.PinCheckpointAsync(cancellationToken).ConfigureAwait(false);

            // The checkpoint may hold only some of the writes that came while it was taken. Together with the journal
            // up to here, it shows the store at one moment.
            var journalEnd = journal?.DurableEnd ?? manifest.JournalBegin;
            var image = new StoreImage(disk, manifest, journalEnd) { ReleaseJournal = maintenance.UnpinJournal };
            if (afterCut is not null)
            {
                await afterCut().ConfigureAwait(false);
            }

            await backup.StageAsync(image, _run, progress: null, cancellationToken).ConfigureAwait(false);
        }
        catch (F2StorageException) when (maintenance.IsStopped)
        {
            // The store was closed meanwhile. Closing deletes the journal, which must not be reported as damage.
            throw new ObjectDisposedException(typeof(F2Store).FullName);
        }
        finally
        {
            // A failure here is harmless: the next checkpoint deletes the files that are left.
            await maintenance.UnpinAsync().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            _staging.Release();
        }
    }

    public async Task<F2BackupResult> CommitAsync(PendingBackup backup)
    {
        var result = await backup.CommitAsync().ConfigureAwait(false);
        logger.BackedUp(disk.Files.DirectoryPath, result.Directory, result.CopiedBytes, result.TotalBytes);
        return result;
    }
}
