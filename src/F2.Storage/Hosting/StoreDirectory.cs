using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Inspection;
using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.Memory;

namespace F2.Storage.Hosting;

/// <summary>
/// Tells what a directory holds and how large it is, and makes or changes a store there while none runs.
/// </summary>
internal static class StoreDirectory
{
    // The cold directory may take about a seventh of the budget. Eight times its size leaves it as it is.
    private const int BudgetPerColdDirectoryByte = 8;

    /// <summary>
    /// Whether the directory has a store, other than one that a restore or an import left unfinished.
    /// </summary>
    public static bool HoldsStore(string directory) =>
        File.Exists(Path.Combine(directory, ManifestFile.Name))
        && !File.Exists(Path.Combine(directory, NewDirectory.UnfinishedMark));

    public static bool HoldsBackup(string directory) => File.Exists(Path.Combine(directory, ManifestFile.BackupName));

    /// <summary>
    /// The owner in the directory's manifest, or null if it has none that can be read. It takes no lock, so it also
    /// answers while the directory is in use.
    /// </summary>
    public static string? PeekOwner(string directory)
    {
        var path = Path.Combine(directory, ManifestFile.Name);
        try
        {
            using var file = File.OpenHandle(path, share: FileShare.ReadWrite | FileShare.Delete);
            var bytes = new byte[Manifest.Bytes];
            RandomAccess.Read(file, bytes, fileOffset: 0);
            Manifest.TryMend(bytes);
            return Manifest.Parse(bytes, path).Owner;
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException)
        {
            // Whatever opens the directory reports this.
            return null;
        }
    }

    /// <summary>The length of all files in the directory.</summary>
    public static long FileBytes(string directory) => DirectorySize.Of(directory);

    /// <summary>The length of all files but those that reserve space for a full disk.</summary>
    public static long DataBytes(string directory) => DirectorySize.WithoutReserve(directory);

    /// <summary>Deletes the files of a stopped store, whatever their condition, and no others. It blocks.</summary>
    /// <exception cref="F2StorageException">The directory is in use, or cannot be written.</exception>
    public static void DeleteStore(string directory)
    {
        using var disk = new Disk(new LocalFileSystem(directory, F2IoBackend.Portable), new MemoryMeter());
        foreach (var name in disk.List().Where(NewDirectory.IsOurs))
        {
            disk.Delete(name);
        }
    }

    /// <summary>Makes a new store. Nobody else can open it until it is filled and durable.</summary>
    /// <param name="directory">A directory that is new or empty.</param>
    /// <param name="owner">See <see cref="F2StoreOptions.Owner"/>.</param>
    /// <param name="lastVersion">The highest version that will be given to <see cref="StoreHost.ImportAsync"/>.</param>
    /// <param name="fill">Writes the records.</param>
    public static Task BuildAsync(string directory, string owner, long lastVersion, Func<F2Store, Task> fill) =>
        StoreBuilder.BuildAsync(NewDirectory.Open(directory), owner, lastVersion, replacedStore: null, fill);

    /// <summary>Opens a store that exists, whoever owns it. The changes are durable once this has completed.</summary>
    /// <param name="directory">The store's directory.</param>
    /// <param name="change">Makes the changes.</param>
    /// <param name="keepsOrder">Whether a crash may lose only the last writes, and not any subset. It takes a journal.</param>
    public static async Task ChangeAsync(string directory, Func<F2Store, Task> change, bool keepsOrder = false)
    {
        var options = new F2StoreOptions
        {
            DataDirectory = directory,
            Durability = keepsOrder ? F2Durability.Interval : F2Durability.CheckpointOnly,

            // Some seccomp filters kill a process that asks for io_uring, and the tool has no option to forbid it.
            IoBackend = F2IoBackend.Portable,
        };
        using (var closed = await ClosedStore.OpenAsync(new ReadOnlyFileSystem(directory)).ConfigureAwait(false))
        {
            // A smaller budget would shrink the cold index of a large store.
            var neededBytes = BudgetPerColdDirectoryByte * ChunkDirectory.BytesFor(closed.Manifest.Tiers.ColdDepth);
            options.MemoryBudgetBytes = Math.Max(options.MemoryBudgetBytes, neededBytes);
        }

        var store = await F2Store.OpenAsync(options).ConfigureAwait(false);
        await using (store.ConfigureAwait(false))
        {
            await change(store).ConfigureAwait(false);
        }
    }
}
