using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Memory;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Backups;

/// <summary>
/// The next backup in a directory, which it keeps locked. Until it is committed, it only adds files, and blocks beyond
/// the ends of the logs, so the backup before it stays whole whatever happens.
/// </summary>
internal sealed class PendingBackup(IFileSystem files) : IDisposable
{
    private readonly Disk _disk = new(files, new MemoryMeter());
    private readonly DateTimeOffset _takenAt = DateTimeOffset.UtcNow;
    private Staged? _staged;

    /// <summary>Takes a directory that is new, is empty or holds a backup.</summary>
    public static Task<PendingBackup> OpenAsync(string directory, F2IoBackend backend = F2IoBackend.Portable) =>
        DedicatedThreads.RunOnceAsync(() =>
            new PendingBackup(NewDirectory.Open(directory, unless: ManifestFile.BackupName, backend))
        );

    /// <param name="source">What to back up.</param>
    /// <param name="run">Identifies the run of the source's store. Within one run, the logs only grow.</param>
    /// <param name="progress">Is told the share that is done.</param>
    /// <param name="cancellationToken">Abandons the backup.</param>
    public async Task StageAsync(
        StoreImage source,
        Guid run,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        var last = await ReadLastRootAsync().ConfigureAwait(false);
        var number = (last?.Number ?? 0) + 1;
        var root = new BackupRoot(source.Manifest, source.JournalEnd, number, _takenAt, run);
        using var view = new Disk(new BackupView(files, number), new MemoryMeter());
        if (last is null)
        {
            await _disk.RunAsync(() => NewDirectory.Begin(_disk)).ConfigureAwait(false);
        }
        else
        {
            ThrowUnlessLaterStateOfSameStore(last.Manifest, source.Manifest);
            await ThrowIfLogsDifferAsync(source, view, last, run, cancellationToken).ConfigureAwait(false);

            // A run that was killed may have left the last root visible but not durable. It must be durable before
            // the files of the root before it are deleted.
            await _disk.RunAsync(_disk.SyncDirectory).ConfigureAwait(false);
            await _disk.RunAsync(() => DeleteAllBut(last)).ConfigureAwait(false);
        }

        var copy = new StoreCopy(source, view, progress, cancellationToken);
        await copy.RunAsync(last?.Manifest.Tiers).ConfigureAwait(false);
        var result = new F2BackupResult(root.Manifest.StoreId, files.DirectoryPath, copy.CopiedBytes, copy.TotalBytes);
        _staged = new Staged(root, result, IsFirst: last is null);
    }

    /// <summary>Makes what was staged the directory's backup, and deletes what only the one before needed.</summary>
    public Task<F2BackupResult> CommitAsync() => _disk.RunAsync(Commit);

    public void Dispose() => _disk.Dispose();

    private static bool IsBehind(Manifest next, Manifest last, StoredLog log)
    {
        var nextRange = log.RangeIn(next.Tiers);
        var lastRange = log.RangeIn(last.Tiers);
        return nextRange.Begin < lastRange.Begin || nextRange.End < lastRange.End;
    }

    private F2BackupResult Commit()
    {
        var staged = _staged ?? throw new InvalidOperationException("Nothing is staged.");
        staged.Root.Commit(_disk);
        if (staged.IsFirst)
        {
            NewDirectory.Finish(_disk, isRestored: false);
        }

        DeleteAllBut(staged.Root);
        return staged.Result;
    }

    /// <summary>Returns null if the directory has no finished backup.</summary>
    private async Task<BackupRoot?> ReadLastRootAsync()
    {
        var names = await _disk.RunAsync(_disk.List).ConfigureAwait(false);
        if (!names.Contains(ManifestFile.BackupName) || names.Contains(NewDirectory.UnfinishedMark))
        {
            return null;
        }

        return await BackupRoot.ReadAsync(_disk).ConfigureAwait(false);
    }

    private void ThrowUnlessLaterStateOfSameStore(Manifest last, Manifest next)
    {
        if (last.StoreId != next.StoreId)
        {
            throw Occupied("is of another store");
        }

        if (last.Seed != next.Seed)
        {
            throw Occupied("shares no files with this store, because one of the two was rebuilt by a salvage");
        }

        if (StoredLog.All.Any(log => IsBehind(next, last, log)))
        {
            throw Occupied("is of a later state than this store has");
        }
    }

    private async Task ThrowIfLogsDifferAsync(
        StoreImage source,
        Disk view,
        BackupRoot last,
        Guid run,
        CancellationToken cancellationToken
    )
    {
        // A store that was put back to an earlier state writes other bytes at the same addresses. So what another run
        // of the store copied is compared byte for byte.
        var comparesBytes = last.Run != run;
        var name = await LogComparison
            .FindDifferenceAsync(source, view, last.Manifest.Tiers, comparesBytes, cancellationToken)
            .ConfigureAwait(false);
        if (name is not null)
        {
            throw Occupied(
                $"differs from this store in '{name}': "
                    + "the store went another way after a restore, or one of the two is damaged"
            );
        }
    }

    private F2StorageException Occupied(string reason) =>
        new(
            F2StorageError.Occupied,
            $"The backup in '{files.DirectoryPath}' {reason}. It is left as it is. Back up to a new directory."
        );

    /// <summary>Deletes the files that the given backup does not need.</summary>
    private void DeleteAllBut(BackupRoot root)
    {
        foreach (var name in _disk.List().Where(name => BackupView.IsOfAnother(name, root.Number)))
        {
            _disk.Delete(name);
        }

        foreach (var log in StoredLog.All)
        {
            var needed = log.RangeIn(root.Manifest.Tiers);
            _disk.Delete(log.Family, number => !needed.Touches(number, root.Manifest.SegmentBytes));
        }
    }

    private sealed record Staged(BackupRoot Root, F2BackupResult Result, bool IsFirst);
}
