using F2.Storage.Runtime;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Io;

/// <summary>A real directory, reached through the best back end that the machine allows.</summary>
internal sealed class LocalFileSystem : IFileSystem
{
    public const string LockName = "lock";

    private readonly SafeFileHandle _lock;
    private readonly IFileReader _reader;
    private readonly bool _direct;

    public LocalFileSystem(string path, F2IoBackend requested, Func<IFileReader>? openRing = null)
    {
        DirectoryPath = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        _lock = CreateAndLock(DirectoryPath);
        _direct = requested != F2IoBackend.Portable && FileControl.TryEnableDirectIo(_lock) && FileControl.DirectReadAlignment(_lock) <= Disk.BlockBytes;
        ReadAlignment = _direct ? FileControl.DirectReadAlignment(_lock) : 512;

        var obstacle = requested == F2IoBackend.Portable ? "as configured" : "direct I/O is not available here";
        if (_direct)
        {
            try
            {
                _reader = openRing is null ? new IoUringReader() : openRing();
                (Backend, Description) = (F2IoBackend.IoUring, "direct, with io_uring");
                return;
            }
            catch (IOException exception)
            {
                obstacle = $"io_uring is not available here: {exception.Message}";
            }
        }

        if (requested == F2IoBackend.IoUring)
        {
            _lock.Dispose();
            throw new F2StorageException(
                F2StorageError.IoFailure, $"IoBackend is IoUring for '{DirectoryPath}', but {obstacle}. Set IoBackend to Auto to fall back.");
        }

        _reader = new ThreadedReader();
        (Backend, Description) = (F2IoBackend.Portable, $"{(_direct ? "direct" : "buffered")}, on threads ({obstacle})");
    }

    public string DirectoryPath { get; }

    public F2IoBackend Backend { get; }

    public string Description { get; }

    public int ReadAlignment { get; }

    public static IReadOnlyList<string> NamesIn(string path) => [.. new DirectoryInfo(path).EnumerateFiles().Select(file => file.Name)];

    public static F2StorageException InUse(string path) => new(
        F2StorageError.DirectoryInUse,
        $"The directory '{path}' is in use by another store, a backup or the f2 command, in this process or another. Stop that one, or give each its own DataDirectory.");

    public IReadOnlyList<string> List() => NamesIn(DirectoryPath);

    public IFile Open(string name, bool create)
    {
        var handle = File.OpenHandle(PathOf(name), create ? FileMode.OpenOrCreate : FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite | FileShare.Delete);
        if (_direct)
        {
            // A file that refuses still works, through the page cache.
            FileControl.TryEnableDirectIo(handle);
        }

        return new LocalFile(name, handle, _reader);
    }

    public void Delete(string name) => File.Delete(PathOf(name));

    public void Rename(string from, string to) => File.Move(PathOf(from), PathOf(to), overwrite: true);

    public void SyncDirectory() => FileControl.SyncDirectory(DirectoryPath);

    public void Dispose()
    {
        _reader.Dispose();
        _lock.Dispose();
    }

    private static SafeFileHandle CreateAndLock(string path)
    {
        SafeFileHandle? held;
        try
        {
            if (!File.Exists(Path.Combine(path, LockName)))
            {
                CreateDurably(path);
            }

            held = FileControl.TryLock(Path.Combine(path, LockName), isShared: false);
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException)
        {
            throw new F2StorageException(
                FileControl.IsDiskFull(exception) ? F2StorageError.DiskFull : F2StorageError.IoFailure,
                $"The directory '{path}' cannot be written: {exception.Message.TrimEnd('.')}. Give this process write access to it, or set DataDirectory to another.",
                exception);
        }

        return held ?? throw InUse(path);
    }

    /// <summary>
    /// Syncs the name of every level, or a power loss could take the whole store with it. The lock file comes afterwards,
    /// and so shows that this was done, whoever created the directory.
    /// </summary>
    private static void CreateDurably(string path)
    {
        var accessDenied = OperatingSystem.IsWindows() ? 5 : 13;
        Directory.CreateDirectory(path);
        for (var parent = Path.GetDirectoryName(path); parent is not null; parent = Path.GetDirectoryName(parent))
        {
            try
            {
                FileControl.SyncDirectory(parent);
            }
            catch (IOException exception) when (exception.HResult == accessDenied || exception.HResult == Libc.ReadOnlyFileSystem)
            {
                // This process has added nothing to a directory that it may not open or change.
            }
        }
    }

    private string PathOf(string name) => Path.Combine(DirectoryPath, name);
}
