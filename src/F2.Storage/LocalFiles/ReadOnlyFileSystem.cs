using F2.Storage.Io;

namespace F2.Storage.LocalFiles;

/// <summary>
/// A real directory that is opened only to be read, and needs no write access. Other readers may open the directory at
/// the same time, but a store may not.
/// </summary>
internal sealed class ReadOnlyFileSystem : IFileSystem
{
    private readonly DirectoryHandle _directory;
    private readonly DirectoryLock _lock;
    private readonly FileTable _files;

    public ReadOnlyFileSystem(string path)
    {
        DirectoryPath = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        if (!Directory.Exists(DirectoryPath))
        {
            throw new F2StorageException(
                F2StorageError.NotFound,
                $"There is no directory '{DirectoryPath}'. Check the path."
            );
        }

        try
        {
            _directory = DirectoryHandle.Open(DirectoryPath, isWritable: false);
            _lock = new DirectoryLock(_directory);
        }
        catch (Exception exception)
        {
            _directory?.Dispose();
            if (exception is not F2StorageException && FileErrors.IsFileError(exception))
            {
                throw FileErrors.CannotUse(DirectoryPath, "read", "Run as the user who owns it", exception);
            }

            throw;
        }

        _files = new FileTable(_directory, new ThreadedReader(), DescriptorCache.DefaultLimit, isDirect: false);
    }

    public string DirectoryPath { get; }

    public F2IoBackend Backend => F2IoBackend.Portable;

    public string Description => "read-only";

    public int ReadAlignment => LocalFileSystem.BufferedAlignment;

    public IReadOnlyList<string> List() => LocalFileSystem.NamesIn(DirectoryPath);

    public IFile Open(string name, bool create)
    {
        if (create)
        {
            throw Refusal();
        }

        return _files.Open(name, create: false);
    }

    public void Delete(string name) => throw Refusal();

    public void Rename(string from, string to) => throw Refusal();

    public void SyncDirectory() => throw Refusal();

    public void Dispose()
    {
        _files.Dispose();
        _lock.Dispose();
        _directory.Dispose();
    }

    private static InvalidOperationException Refusal() => new("The directory was opened only to be read.");
}
