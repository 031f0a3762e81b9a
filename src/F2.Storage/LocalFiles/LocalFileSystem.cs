using F2.Storage.Io;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>
/// A real directory, reached through the best back end that the machine allows.
/// It changes no name once the directory or its lock file is not the one that it locked.
/// </summary>
internal sealed class LocalFileSystem : IFileSystem, IFileSpace
{
    public const string LockName = DirectoryLock.FileName;

    private const int BufferedAlignment = 512;

    private readonly ScannerRetry _retry;
    private readonly DirectoryHandle _directory;
    private readonly DirectoryLock _lock;
    private readonly FileTable _files;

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
        ThrowIfLost([]);
        return names;
    }

    public IFile Open(string name, bool create) =>
        _retry.Run(() =>
        {
            ThrowIfLost([]);
            return _files.Open(name, create);
        });

    public void Delete(string name) =>
        _retry.Run(() =>
        {
            ThrowIfLost([]);
            _files.Delete(name);
        });

    public void Rename(string from, string to) =>
        _retry.Run(() =>
        {
            // A checkpoint or backup must not be committed without one of its files.
            var isCommit = FileNames.IsCommitPoint(to);
            ThrowIfLost(isCommit ? NeededNames() : []);
            _files.Rename(from, to);
        });

    public void SyncDirectory() => _directory.Sync();

    public bool TryAllocate(string name, long bytes) => TryChangeSpace(name, bytes, FileBlocks.TryAllocate);

    public bool TryDiscard(string name, long bytes) => TryChangeSpace(name, bytes, FileBlocks.TryDiscard);

    /// <inheritdoc cref="FileTable.NeededNames"/>
    public List<string> NeededNames() => _files.NeededNames();

    /// <summary>Says what another has done to the directory, its lock file or these files, if anything.</summary>
    /// <exception cref="IOException">The system could not tell.</exception>
    public string? FindLoss(IEnumerable<string> names) =>
        _lock.FindLoss() ?? names.Select(_files.FindLoss).FirstOrDefault(loss => loss is not null);

    public void Dispose()
    {
        _files.Dispose();
        _lock.Dispose();
        _directory.Dispose();
    }

    /// <summary>
    /// Syncs the name of every level, or a power loss could take the whole store with it. The lock file comes
    /// afterwards, and so shows that this was done, whoever created the directory.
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
        if (!FileControl.TryEnableDirectIo(_lock.File!))
        {
            return false;
        }

        var alignment = FileControl.DirectReadAlignment(_lock.File!);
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
                // A moment without descriptors is no reason to be slow for the whole run.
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

        Description = $"{(isDirect ? "direct" : "buffered")}, on threads ({obstacle})";
        return new ThreadedReader();
    }

    private bool TryChangeSpace(string name, long bytes, Func<SafeFileHandle, long, bool> change)
    {
        if (!FileBlocks.IsAvailable)
        {
            return false;
        }

        ThrowIfLost([]);
        using var file = _directory.OpenFile(name, create: false);
        return change(file, bytes);
    }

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
