using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Io;

/// <summary>A real directory that cannot be changed through this, and needs no write access. Other readers may share it, but no store.</summary>
internal sealed class ReadOnlyFileSystem : IFileSystem
{
    private readonly SafeFileHandle? _lock;
    private readonly ThreadedReader _reader = new();

    public ReadOnlyFileSystem(string path)
    {
        DirectoryPath = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        if (!Directory.Exists(DirectoryPath))
        {
            throw new F2StorageException(F2StorageError.NotFound, $"There is no directory '{DirectoryPath}'. Check the path.");
        }

        var lockPath = Path.Combine(DirectoryPath, LocalFileSystem.LockName);
        _lock = File.Exists(lockPath) ? FileControl.TryLock(lockPath, isShared: true) ?? throw LocalFileSystem.InUse(DirectoryPath) : null;
    }

    public string DirectoryPath { get; }

    public F2IoBackend Backend => F2IoBackend.Portable;

    public string Description => "read-only";

    public int ReadAlignment => 512;

    public IReadOnlyList<string> List() => LocalFileSystem.NamesIn(DirectoryPath);

    public IFile Open(string name, bool create) => create
        ? throw Refusal()
        : new LocalFile(name, File.OpenHandle(Path.Combine(DirectoryPath, name), FileMode.Open, FileAccess.Read, FileShare.Read | FileShare.Delete), _reader);

    public void Delete(string name) => throw Refusal();

    public void Rename(string from, string to) => throw Refusal();

    public void SyncDirectory() => throw Refusal();

    public void Dispose()
    {
        _reader.Dispose();
        _lock?.Dispose();
    }

    private static InvalidOperationException Refusal() => new("The directory was opened only to be read.");
}
