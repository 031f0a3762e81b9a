using System.Diagnostics.CodeAnalysis;
using F2.Storage.Logging;

namespace F2.Storage.Backups;

/// <summary>Backs up an open store. It takes a checkpoint and keeps that one's files from being deleted, so writes and compaction go on.</summary>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "The semaphore holds no handle, and disposing it would strand its waiters."
)]
internal sealed class OnlineBackup(Engine engine)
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
        var usesIoUring = engine.Disk.Files.Backend == F2IoBackend.IoUring;
        return PendingBackup.OpenAsync(directory, usesIoUring ? F2IoBackend.Auto : F2IoBackend.Portable);
    }

    /// <param name="backup">The target.</param>
    /// <param name="afterCut">Called once it is fixed which writes the backup has.</param>
    /// <param name="cancellationToken">Abandons the backup.</param>
    public async Task StageAsync(PendingBackup backup, Func<Task>? afterCut, CancellationToken cancellationToken)
    {
        await _staging.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            // The checkpoint may hold some of the writes that came while it was taken. With the journal up to here, the image is of one moment.
            var manifest = await engine.Maintenance.PinCheckpointAsync(cancellationToken).ConfigureAwait(false);
            var image = new StoreImage(engine.Disk, manifest, engine.Journal?.DurableEnd ?? manifest.JournalBegin)
            {
                ReleaseJournal = engine.Maintenance.UnpinJournal,
            };
            await (afterCut?.Invoke() ?? Task.CompletedTask).ConfigureAwait(false);
            await backup.StageAsync(image, _run, progress: null, cancellationToken).ConfigureAwait(false);
        }
        catch (F2StorageException) when (engine.Maintenance.IsStopped)
        {
            // Closing deletes the journal, which is no damage.
            throw new ObjectDisposedException(typeof(F2Store).FullName);
        }
        finally
        {
            // What cannot be deleted now goes with the next checkpoint.
            await engine.Maintenance.UnpinAsync().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            _staging.Release();
        }
    }

    public async Task<F2BackupResult> CommitAsync(PendingBackup backup)
    {
        var result = await backup.CommitAsync().ConfigureAwait(false);
        engine.Tiers.Logger.BackedUp(
            engine.Disk.Files.DirectoryPath,
            result.Directory,
            result.CopiedBytes,
            result.TotalBytes
        );
        return result;
    }
}
