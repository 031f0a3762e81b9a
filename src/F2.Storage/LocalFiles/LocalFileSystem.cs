using F2.Storage.Io;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>
/// A real directory, reached through the best back end that the machine allows.
/// Once someone else has deleted or replaced the directory or its lock file, it refuses to open, rename or delete.
/// </summary>
internal sealed class LocalFileSystem : IFileSystem, IFileSpace, IGradualDeletion
{
    public const string LockName = DirectoryLock.FileName;

    /// <summary>The alignment of reads that go through the page cache.</summary>
    public const int BufferedAlignment = 512;

    private readonly ScannerRetry _retry;
    private readonly DirectoryHandle _directory;
    private readonly DirectoryLock _lock;
    private readonly FileTable _files;
    private readonly GradualDeleter _deleter = new();

    public LocalFileSystem(
        string path,
        F2IoBackend requested,
        Func<IFileReader>? openRing = null,
        FileSystemSettings? settings = null
    )
    {
        settings ??= new FileSystemSettings();
        _retry = settings.Retry;
        DirectoryPath = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        try
        {
            if (!File.Exists(Path.Combine(DirectoryPath, LockName)))
            {
                CreateDurably(DirectoryPath);
            }

            _directory = settings.OpenDirectory(DirectoryPath);
            _lock = new DirectoryLock(_directory);
            var isDirect = requested != F2IoBackend.Portable && TryUseDirectIo();
            var reader = OpenReader(requested, isDirect, openRing);
            _files = new FileTable(_directory, reader, settings.Descriptors, isDirect);
        }
        catch (Exception exception)
        {
            _lock?.Dispose();
            _directory?.Dispose();
            if (exception is not F2StorageException && FileErrors.IsFileError(exception))
            {
                const string Cure = "Give this process write access to it, or set DataDirectory to another";
                throw FileErrors.CannotUse(DirectoryPath, "written", Cure, exception);
            }

            throw;
        }
    }

    public string DirectoryPath { get; }

    public F2IoBackend Backend { get; private set; } = F2IoBackend.Portable;

    public string Description { get; private set; } = "direct, with io_uring";

    public int ReadAlignment { get; private set; } = BufferedAlignment;

    public static IReadOnlyList<string> NamesIn(string path) =>
        [.. new DirectoryInfo(path).EnumerateFiles().Select(file => file.Name)];

    public IReadOnlyList<string> List()
    {
        // The list is made by path, so it counts only if the path still leads here.
        var names = NamesIn(DirectoryPath);
        ThrowIfDirectoryLost();
        return names;
    }

    public IFile Open(string name, bool create) =>
        _retry.Run(() =>
        {
            ThrowIfDirectoryLost();
            return _files.Open(name, create);
        });

    public void Delete(string name) =>
        _retry.Run(() =>
        {
            ThrowIfDirectoryLost();
            _files.Delete(name);
        });

    public void DeleteGradually(string name)
    {
        var file = FileBlocks.IsAvailable && _deleter.HasRoom ? OpenIfLarge(name) : null;
        try
        {
            Delete(name);
        }
        catch
        {
            file?.Dispose();
            throw;
        }

        if (file is not null)
        {
            _deleter.Add(file);
        }
    }

    public void FinishDeleting() => _deleter.FreeAllNow();

    public void Rename(string from, string to) =>
        _retry.Run(() =>
        {
            // A checkpoint or backup must not be committed without one of its files.
            var neededNames = FileNames.IsCommitPoint(to) ? NeededNames() : [];
            ThrowIfLost(neededNames);
            _files.Rename(from, to);
        });

    public void SyncDirectory() => _directory.Sync();

    public bool TryAllocate(string name, long bytes) => TryChangeSpace(name, bytes, FileBlocks.TryAllocate);

    public bool TryDiscard(string name, long bytes) => TryChangeSpace(name, bytes, FileBlocks.TryDiscard);

    /// <inheritdoc cref="FileTable.NeededNames"/>
    public List<string> NeededNames() => _files.NeededNames();

    /// <summary>
    /// Returns a message if someone else has changed the directory, its lock file or one of these files, or else null.
    /// </summary>
    /// <exception cref="IOException">The system could not tell.</exception>
    public string? FindLoss(IEnumerable<string> names) =>
        _lock.FindLoss() ?? names.Select(_files.FindLoss).FirstOrDefault(loss => loss is not null);

    public void Dispose()
    {
        _deleter.Dispose();
        _files.Dispose();
        _lock.Dispose();
        _directory.Dispose();
    }

    /// <summary>
    /// Creates the directory and syncs every directory above it, or a power loss could take the whole store away.
    /// The lock file is created afterwards, so its presence shows that this was done, whoever created the directory.
    /// </summary>
    private static void CreateDurably(string path)
    {
        PrivateFiles.CreateDirectory(path);
        for (var parent = Path.GetDirectoryName(path); parent is not null; parent = Path.GetDirectoryName(parent))
        {
            try
            {
                FileControl.SyncDirectory(parent);
            }
            catch (IOException exception) when (FileErrors.IsAccessDenied(exception))
            {
                // This process has added nothing to a directory that it may not open or change.
            }
        }
    }

    private bool TryUseDirectIo()
    {
        if (!DirectIo.TryEnable(_lock.File!))
        {
            return false;
        }

        var alignment = DirectIo.ReadAlignmentOf(_lock.File!);
        if (alignment > Disk.BlockBytes)
        {
            return false;
        }

        ReadAlignment = alignment;
        return true;
    }

    private IFileReader OpenReader(F2IoBackend requested, bool isDirect, Func<IFileReader>? openRing)
    {
        var obstacle = requested == F2IoBackend.Portable ? "as configured" : "direct I/O is not available here";
        if (isDirect)
        {
            try
            {
                var ring = openRing is null ? new IoUringReader() : openRing();
                Backend = F2IoBackend.IoUring;
                return ring;
            }
            catch (IOException exception) when (!FileErrors.IsOutOfDescriptors(exception))
            {
                // A lack of descriptors is not caught: it may pass, and a fallback would be slow for the whole run.
                obstacle = $"io_uring is not available here: {exception.Message}";
            }
        }

        if (requested == F2IoBackend.IoUring)
        {
            throw new F2StorageException(
                F2StorageError.IoFailure,
                $"IoBackend is IoUring for '{DirectoryPath}', but {obstacle}. Set IoBackend to Auto to fall back."
            );
        }

        var caching = isDirect ? "direct" : "buffered";
        Description = $"{caching}, on threads ({obstacle})";
        return new ThreadedReader();
    }

    /// <summary>Opens a file that is worth freeing in steps. Returns null if it is not, or cannot be opened.</summary>
    private SafeFileHandle? OpenIfLarge(string name)
    {
        try
        {
            var isLarge = FileStatus.Of(Path.Combine(DirectoryPath, name))?.Length > GradualDeleter.StepBytes;
            return isLarge ? _directory.OpenFile(name, create: false) : null;
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            // A plain delete needs no descriptor, and reports whatever else is wrong.
            return null;
        }
    }

    private bool TryChangeSpace(string name, long bytes, Func<SafeFileHandle, long, bool> change)
    {
        if (!FileBlocks.IsAvailable)
        {
            return false;
        }

        ThrowIfDirectoryLost();
        using var file = _directory.OpenFile(name, create: false);
        return change(file, bytes);
    }

    private void ThrowIfDirectoryLost() => ThrowIfLost([]);

    private void ThrowIfLost(IEnumerable<string> names)
    {
        string? loss;
        try
        {
            loss = FindLoss(names);
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            throw new NotAttemptedException(exception.Message, exception) { HResult = exception.HResult };
        }

        if (loss is not null)
        {
            throw new NotAttemptedException(loss);
        }
    }
}
