using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.Memory;
using F2.Storage.Tiers;

namespace F2.Storage.Hosting;

/// <summary>
/// A data directory that a host has locked without opening the store in it. The directory has a manifest, so it has an
/// identity and an owner, and every release refuses to open it under another owner.
/// </summary>
internal sealed class HostDirectory : IDisposable
{
    private readonly Disk _disk;
    private Manifest _manifest;

    private HostDirectory(Disk disk, Manifest manifest)
    {
        _disk = disk;
        _manifest = manifest;
    }

    public string Path => _disk.Files.DirectoryPath;

    public Guid Id => _manifest.StoreId;

    /// <summary>See <see cref="F2StoreOptions.Owner"/>.</summary>
    public string Owner => _manifest.Owner;

    /// <summary>Whether it has any of the files that hold a store's records. It blocks.</summary>
    public bool HasRecords => HasRecordFiles(_disk.List());

    /// <summary>
    /// Whether its store came from a backup or a salvage, and its host has not removed the mark of that. A host may
    /// have added to the mark's name. It blocks.
    /// </summary>
    public bool IsRestored => _disk.List().Any(name => name.Split('-')[0] == NewDirectory.RestoredMark);

    /// <param name="path">The directory, which is created if it does not exist.</param>
    /// <param name="ownerIfNew">The owner that a directory without a store gets.</param>
    /// <exception cref="F2StorageException">It is in use, cannot be written, or has a damaged store.</exception>
    public static async Task<HostDirectory> OpenAsync(string path, string ownerIfNew)
    {
        var files = await Task.Run(() => new LocalFileSystem(path, F2IoBackend.Portable)).ConfigureAwait(false);
        var disk = new Disk(files, new MemoryMeter());
        try
        {
            var manifest = await ReadManifestAsync(disk).ConfigureAwait(false);
            if (manifest is null)
            {
                var sizing = Sizing.For(new F2StoreOptions { DataDirectory = path }.MemoryBudgetBytes);
                manifest = Manifest.ForNewStore(sizing, ownerIfNew);
                await disk.RunAsync(() => ManifestFile.Commit(disk, manifest)).ConfigureAwait(false);
            }

            return new HostDirectory(disk, manifest);
        }
        catch
        {
            disk.Dispose();
            throw;
        }
    }

    /// <summary>Durably gives the directory another owner. The records of its store stay as they are.</summary>
    public async Task SetOwnerAsync(string owner)
    {
        var changed = _manifest with { Owner = owner };
        await _disk.RunAsync(() => ManifestFile.Commit(_disk, changed)).ConfigureAwait(false);
        _manifest = changed;
    }

    /// <summary>Reads its store under this lock, so the reader must be disposed first.</summary>
    public Task<StoreReader> OpenReaderAsync() => StoreReader.OpenAsync(new FileSystemView(_disk.Files));

    public void Dispose() => _disk.Dispose();

    private static bool HasRecordFiles(IReadOnlyList<string> names) =>
        FileFamily.All.Any(family => family.NumbersIn(names).Count > 0);

    /// <summary>Returns null if there is no manifest, or only a damaged one that leads to no records.</summary>
    private static async Task<Manifest?> ReadManifestAsync(Disk disk)
    {
        var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
        NewDirectory.ThrowIfUnfinished(disk, names);
        var hasRecords = HasRecordFiles(names);
        try
        {
            return await ManifestFile.ReadAsync(disk).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.Damaged && !hasRecords)
        {
            return null;
        }
    }
}
