using System.Text.RegularExpressions;
using F2.Storage.Io;
using F2.Storage.LocalFiles;

namespace F2.Storage.Durability;

/// <summary>
/// A directory that is filled from elsewhere: by a first backup, a restore, a salvage or an import. It is marked as
/// unfinished from before its first file until after its last, so a part of it never passes for the whole. Its members
/// block.
/// </summary>
internal static partial class NewDirectory
{
    public const string UnfinishedMark = "unfinished";

    /// <summary>
    /// Says that the store came from a backup or a salvage, so later writes may be missing. The store's host removes
    /// this file.
    /// </summary>
    public const string RestoredMark = "restored";

    /// <summary>
    /// Creates and locks a directory. One that holds something else is refused before a lock file is put into it.
    /// </summary>
    /// <param name="path">The directory.</param>
    /// <param name="unless">The name of a file that makes it acceptable, whatever else it holds.</param>
    /// <param name="backend">
    /// Only a running store may ask for io_uring, because some seccomp filters kill a process that tries it.
    /// </param>
    public static IFileSystem Open(string path, string? unless = null, F2IoBackend backend = F2IoBackend.Portable)
    {
        var names = Directory.Exists(path) ? ListEntries(path) : [];
        if (!names.Contains(unless))
        {
            ThrowIfOccupied(Path.GetFullPath(path), names);
        }

        return new LocalFileSystem(path, backend);
    }

    /// <summary>Marks an empty directory, or empties one that an earlier try left unfinished.</summary>
    public static void Begin(Disk disk)
    {
        var names = disk.List();
        ThrowIfOccupied(disk.Files.DirectoryPath, names);
        disk.Create(UnfinishedMark).Dispose();
        disk.SyncDirectory();
        foreach (var name in names.Where(IsOurs))
        {
            disk.Delete(name);
        }
    }

    /// <summary>Removes the mark of an unfinished directory. Everything in it must be durable by now.</summary>
    public static void Finish(Disk disk, bool isRestored)
    {
        if (isRestored)
        {
            disk.Rename(UnfinishedMark, RestoredMark);
        }
        else
        {
            disk.Delete(UnfinishedMark);
        }

        disk.SyncDirectory();
    }

    public static void ThrowIfUnfinished(Disk disk, IReadOnlyList<string> names)
    {
        if (names.Contains(UnfinishedMark))
        {
            throw new F2StorageException(
                F2StorageError.NotFound,
                $"'{disk.Files.DirectoryPath}' holds only a part of a backup, restore, salvage or import, "
                    + "which was interrupted. Run that again."
            );
        }
    }

    /// <summary>Whether a name is that of one of the files of a store or a backup.</summary>
    public static bool IsOurs(string name) => OurNames().IsMatch(name);

    [GeneratedRegex(@"\A(([0-9]+-)?(hot|cold|chunks|journal|index)-[0-9]{10,}\.f2|(manifest|backup)\.(f2|next))\z")]
    private static partial Regex OurNames();

    /// <summary>
    /// Lists files and subdirectories. A directory that has subdirectories is most likely the parent of the one that
    /// was meant, so it counts as occupied.
    /// </summary>
    private static IReadOnlyList<string> ListEntries(string path)
    {
        try
        {
            var children = new DirectoryInfo(path).EnumerateDirectories().Select(child => child.Name);
            return [.. LocalFileSystem.NamesIn(path), .. children.Where(name => name != "lost+found")];
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            throw FileErrors.CannotUse(Path.GetFullPath(path), "listed", "Give this process access to it", exception);
        }
    }

    private static void ThrowIfOccupied(string path, IReadOnlyList<string> names)
    {
        var isUnfinished = names.Contains(UnfinishedMark);
        var other = names.FirstOrDefault(name => !MayBeThere(name, isUnfinished));
        if (other is not null)
        {
            throw new F2StorageException(
                F2StorageError.Occupied,
                $"The directory '{path}' is not empty: it holds '{other}'. "
                    + "It is left as it is. Name a new or empty one."
            );
        }
    }

    private static bool MayBeThere(string name, bool isUnfinished)
    {
        if (name is LocalFileSystem.LockName or UnfinishedMark)
        {
            return true;
        }

        return isUnfinished && IsOurs(name);
    }
}
