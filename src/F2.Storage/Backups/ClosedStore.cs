using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Memory;
using Microsoft.Extensions.Logging.Abstractions;

namespace F2.Storage.Backups;

/// <summary>The files of a store that is not running, or of a backup, which look alike through <see cref="Disk"/>. Nothing here changes them.</summary>
internal sealed class ClosedStore : IDisposable
{
    private readonly Disk _directory;

    private ClosedStore(Disk directory, Manifest manifest, BackupRoot? backup)
    {
        (_directory, Manifest, Backup) = (directory, manifest, backup);
        Disk = backup is null ? directory : new Disk(new BackupView(directory.Files, backup.Number), new MemoryMeter());
    }

    public Disk Disk { get; }

    public Manifest Manifest { get; }

    public BackupRoot? Backup { get; }

    /// <summary>Takes over the file system, even if it fails.</summary>
    /// <param name="files">The directory.</param>
    /// <param name="onMended">If given, a manifest with one damaged byte is read all the same, and this is told.</param>
    public static async Task<ClosedStore> OpenAsync(IFileSystem files, Action<F2StorageException>? onMended = null)
    {
        var disk = new Disk(files, new MemoryMeter());
        try
        {
            var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
            NewDirectory.ThrowIfUnfinished(disk, names);
            var backup = names.Contains(ManifestFile.BackupName)
                ? await BackupRoot.ReadAsync(disk, onMended).ConfigureAwait(false)
                : null;
            return new ClosedStore(
                disk,
                backup?.Manifest
                    ?? await ManifestFile.ReadAsync(disk, onMended).ConfigureAwait(false)
                    ?? throw NotFound(files.DirectoryPath),
                backup
            );
        }
        catch
        {
            disk.Dispose();
            throw;
        }
    }

    public async Task<F2BackupResult> BackUpAsync(
        PendingBackup backup,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        await backup
            .StageAsync(await ImageAsync().ConfigureAwait(false), Guid.NewGuid(), progress, cancellationToken)
            .ConfigureAwait(false);
        return await backup.CommitAsync().ConfigureAwait(false);
    }

    /// <summary>Makes a store of this backup, and returns the bytes copied.</summary>
    /// <param name="openTarget">Opens the new directory, once it is known that there is something to put in it.</param>
    /// <param name="progress">Is told the share that is done.</param>
    /// <param name="cancellationToken">Leaves the new directory unfinished.</param>
    public async Task<long> RestoreAsync(
        Func<IFileSystem> openTarget,
        Action<double>? progress,
        CancellationToken cancellationToken
    )
    {
        if (Backup is null)
        {
            throw new F2StorageException(
                F2StorageError.NotFound,
                $"'{Disk.Files.DirectoryPath}' is a store, not a backup. Name the directory that a backup was written to."
            );
        }

        var image = await ImageAsync().ConfigureAwait(false);
        using var target = new Disk(await Disk.RunAsync(openTarget).ConfigureAwait(false), new MemoryMeter());
        await target.RunAsync(() => NewDirectory.Begin(target)).ConfigureAwait(false);
        var copy = new StoreCopy(image, target, progress, cancellationToken);
        await copy.RunAsync(held: null).ConfigureAwait(false);
        await target
            .RunAsync(() =>
            {
                ManifestFile.Commit(
                    target,
                    Manifest with
                    {
                        VersionCeiling = VersionClock.CeilingForCopy(Manifest.VersionCeiling),
                    }
                );
                NewDirectory.Finish(target, isRestored: true);
            })
            .ConfigureAwait(false);
        return copy.CopiedBytes;
    }

    public void Dispose()
    {
        Disk.Dispose();
        _directory.Dispose();
    }

    /// <summary>People name the parent of a store's directory, or of a cluster's backups, so the error says what lies below.</summary>
    private static F2StorageException NotFound(string path)
    {
        var options = new EnumerationOptions { RecurseSubdirectories = true, MaxRecursionDepth = 3 };
        var below = Directory.Exists(path)
            ? Directory
                .EnumerateFiles(path, "*.f2", options)
                .Where(file => Path.GetFileName(file) is ManifestFile.Name or ManifestFile.BackupName)
                .Take(8)
                .Select(file => $"'{Path.GetDirectoryName(file)}'")
                .ToList()
            : [];
        return new F2StorageException(
            F2StorageError.NotFound,
            $"'{path}' holds no store and no backup. {(below.Count == 0 ? "Check the path" : $"Name one of those below it: {string.Join(", ", below.Order())}")}."
        );
    }

    private async Task<StoreImage> ImageAsync()
    {
        using var journal = new JournalReader(Disk, Manifest, 1 << 20, NullLogger.Instance);
        return new StoreImage(
            Disk,
            Manifest,
            (await journal.VerifyAsync(Backup?.JournalEnd).ConfigureAwait(false)).End
        );
    }
}
