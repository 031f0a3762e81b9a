using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Memory;
using Microsoft.Extensions.Logging.Abstractions;

namespace F2.Storage.Backups;

/// <summary>
/// The files of a store that is not running, or of a backup. Both look alike through <see cref="Disk"/>. Nothing here
/// changes them.
/// </summary>
internal sealed class ClosedStore : IDisposable
{
    private const int JournalBufferBytes = 1 << 20;

    // How far the error for a wrong path searches below that path, and how many stores it names.
    private const int MaxSearchDepth = 3;
    private const int MaxSuggestions = 8;

    private readonly Disk _directory;

    private ClosedStore(Disk directory, Manifest manifest, BackupRoot? backup)
    {
        _directory = directory;
        Manifest = manifest;
        Backup = backup;
        Disk = backup is null ? directory : new Disk(new BackupView(directory.Files, backup.Number), new MemoryMeter());
    }

    public Disk Disk { get; }

    public string DirectoryPath => Disk.Files.DirectoryPath;

    public Manifest Manifest { get; }

    /// <summary>Null for a store.</summary>
    public BackupRoot? Backup { get; }

    /// <summary>Takes over the file system, even if it fails.</summary>
    /// <param name="files">The directory.</param>
    /// <param name="onMended">If given, one damaged byte in the manifest is corrected, and reported here.</param>
    public static async Task<ClosedStore> OpenAsync(IFileSystem files, Action<F2StorageException>? onMended = null)
    {
        var disk = new Disk(files, new MemoryMeter());
        try
        {
            var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
            NewDirectory.ThrowIfUnfinished(disk, names);
            if (names.Contains(ManifestFile.BackupName))
            {
                var backup = await BackupRoot.ReadAsync(disk, onMended).ConfigureAwait(false);
                return new ClosedStore(disk, backup.Manifest, backup);
            }

            var manifest = await ManifestFile.ReadAsync(disk, onMended).ConfigureAwait(false);
            if (manifest is null)
            {
                throw NotFound(files.DirectoryPath);
            }

            return new ClosedStore(disk, manifest, backup: null);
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
        var image = await ImageAsync().ConfigureAwait(false);
        await backup.StageAsync(image, run: Guid.NewGuid(), progress, cancellationToken).ConfigureAwait(false);
        return await backup.CommitAsync().ConfigureAwait(false);
    }

    /// <summary>Makes a store of this backup, and returns the bytes copied.</summary>
    /// <param name="openTarget">Opens the new directory. It is called only once the backup has been found.</param>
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
                $"'{DirectoryPath}' is a store, not a backup. Name the directory that a backup was written to."
            );
        }

        var image = await ImageAsync().ConfigureAwait(false);
        var targetFiles = await Disk.RunAsync(openTarget).ConfigureAwait(false);
        using var target = new Disk(targetFiles, new MemoryMeter());
        await target.RunAsync(() => NewDirectory.Begin(target)).ConfigureAwait(false);
        var copy = new StoreCopy(image, target, progress, cancellationToken);
        await copy.RunAsync(held: null).ConfigureAwait(false);
        await target.RunAsync(() => FinishRestore(target)).ConfigureAwait(false);
        return copy.CopiedBytes;
    }

    public void Dispose()
    {
        Disk.Dispose();
        _directory.Dispose();
    }

    /// <summary>Users often name the parent of the right directory, so the error lists the stores below.</summary>
    private static F2StorageException NotFound(string path)
    {
        var below = FindStoresBelow(path).Select(directory => $"'{directory}'").Order().ToList();
        var advice = below.Count == 0 ? "Check the path" : $"Name one of those below it: {string.Join(", ", below)}";
        return new F2StorageException(F2StorageError.NotFound, $"'{path}' holds no store and no backup. {advice}.");
    }

    private static IEnumerable<string?> FindStoresBelow(string path)
    {
        if (!Directory.Exists(path))
        {
            return [];
        }

        var options = new EnumerationOptions { RecurseSubdirectories = true, MaxRecursionDepth = MaxSearchDepth };
        return Directory
            .EnumerateFiles(path, "*.f2", options)
            .Where(file => Path.GetFileName(file) is ManifestFile.Name or ManifestFile.BackupName)
            .Take(MaxSuggestions)
            .Select(file => Path.GetDirectoryName(file));
    }

    private void FinishRestore(Disk target)
    {
        // The copy must not issue a version that the original has issued since the backup.
        var ceiling = VersionClock.CeilingForCopy(Manifest.VersionCeiling);
        ManifestFile.Commit(target, Manifest with { VersionCeiling = ceiling });
        NewDirectory.Finish(target, isRestored: true);
    }

    private async Task<StoreImage> ImageAsync()
    {
        using var journal = new JournalReader(Disk, Manifest, JournalBufferBytes, NullLogger.Instance);
        var (journalEnd, _) = await journal.VerifyAsync(Backup?.JournalEnd).ConfigureAwait(false);
        return new StoreImage(Disk, Manifest, journalEnd);
    }
}
