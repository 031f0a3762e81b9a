using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Memory;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Backups;

/// <summary>
/// The next backup in a directory, which it keeps locked. Until it is committed, it only adds files, and blocks beyond the ends of the logs,
/// so the backup before it stands whatever happens.
/// </summary>
internal sealed class PendingBackup(IFileSystem files) : IDisposable
{
    private readonly Disk _disk = new(files, new MemoryMeter());
    private readonly DateTimeOffset _takenAt = DateTimeOffset.UtcNow;
    private (BackupRoot Root, F2BackupResult Result, bool IsFirst)? _staged;

    /// <summary>Takes a directory that is new, is empty or holds a backup.</summary>
    public static Task<PendingBackup> OpenAsync(string directory, F2IoBackend backend = F2IoBackend.Portable) =>
        DedicatedThreads.RunOnceAsync(() =>
            new PendingBackup(NewDirectory.Open(directory, unless: ManifestFile.BackupName, backend))
        );

    /// <param name="source">What to back up.</param>
    /// <param name="run">Identifies the run of the source's store, within which its logs only grow.</param>
    /// <param name="progress">Is told the share that is done.</param>
    /// <param name="cancellationToken">Abandons the backup.</param>
    public async Task StageAsync(
        StoreImage source,
        Guid run,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        var names = await _disk.RunAsync(_disk.List).ConfigureAwait(false);
        var last =
            names.Contains(ManifestFile.BackupName) && !names.Contains(NewDirectory.UnfinishedMark)
                ? await BackupRoot.ReadAsync(_disk).ConfigureAwait(false)
                : null;
        var root = new BackupRoot(source.Manifest, source.JournalEnd, (last?.Number ?? 0) + 1, _takenAt, run);
        using var view = new Disk(new BackupView(files, root.Number), new MemoryMeter());
        var copy = new StoreCopy(source, view, progress, cancellationToken);
        if (last is null)
        {
            await _disk.RunAsync(() => NewDirectory.Begin(_disk)).ConfigureAwait(false);
        }
        else
        {
            await ThrowUnlessContinuedAsync(last, root, copy).ConfigureAwait(false);

            // A run that was killed may have left the last root visible but not durable, and deleting relies on it.
            await _disk.RunAsync(_disk.SyncDirectory).ConfigureAwait(false);
            await _disk.RunAsync(() => DeleteAllBut(last)).ConfigureAwait(false);
        }

        await copy.RunAsync(last?.Manifest.Tiers).ConfigureAwait(false);
        _staged = (
            root,
            new F2BackupResult(root.Manifest.StoreId, files.DirectoryPath, copy.CopiedBytes, copy.TotalBytes),
            last is null
        );
    }

    public Task<F2BackupResult> CommitAsync() =>
        _disk.RunAsync(() =>
        {
            var (root, result, isFirst) = _staged ?? throw new InvalidOperationException("Nothing is staged.");
            root.Commit(_disk);
            if (isFirst)
            {
                NewDirectory.Finish(_disk, isRestored: false);
            }

            DeleteAllBut(root);
            return result;
        });

    public void Dispose() => _disk.Dispose();

    /// <summary>A store that was put back to an earlier state writes other bytes at the same addresses, so what an earlier run copied is compared before it is relied on.</summary>
    private async Task ThrowUnlessContinuedAsync(BackupRoot last, BackupRoot next, StoreCopy copy)
    {
        var (before, after) = (last.Manifest, next.Manifest);
        var obstacle =
            before.StoreId != after.StoreId || before.Seed != after.Seed ? "is of another store"
            : StoredLog.All.Any(log =>
                log.RangeIn(after.Tiers).Begin < log.RangeIn(before.Tiers).Begin
                || log.RangeIn(after.Tiers).End < log.RangeIn(before.Tiers).End
            )
                ? "is of a later state than this store has"
            : await copy.FindDifferenceAsync(before.Tiers, comparesBytes: last.Run != next.Run).ConfigureAwait(false)
                is { } name
                ? $"differs from this store in '{name}': the store went another way after a restore, or one of the two is damaged"
            : null;
        if (obstacle is not null)
        {
            throw new F2StorageException(
                F2StorageError.Occupied,
                $"The backup in '{files.DirectoryPath}' {obstacle}. It is left as it is. Back up to a new directory."
            );
        }
    }

    private void DeleteAllBut(BackupRoot root)
    {
        foreach (var name in _disk.List().Where(name => BackupView.IsOfAnother(name, root.Number)))
        {
            _disk.Delete(name);
        }

        foreach (var log in StoredLog.All)
        {
            _disk.Delete(log.Family, number =>
                !log.RangeIn(root.Manifest.Tiers).Touches(number, root.Manifest.SegmentBytes)
            );
        }
    }
}
