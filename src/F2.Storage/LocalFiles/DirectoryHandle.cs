using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>
/// An open directory, and the system's calls on the names in it. It keeps its descriptor, so that a sync never fails
/// for lack of one. This class finds files by their paths, which works on every system. Its members block.
/// </summary>
internal class DirectoryHandle(string path, bool isWritable) : IDisposable
{
    public string Path => path;

    public bool IsWritable => isWritable;

    public SafeFileHandle Handle { get; } = FileControl.OpenDirectory(path, forSyncing: isWritable);

    public static DirectoryHandle Open(string path, bool isWritable) =>
        FileControl.IsKnownLinux ? new LinuxDirectoryHandle(path, isWritable) : new DirectoryHandle(path, isWritable);

    public string PathOf(string name) => System.IO.Path.Combine(path, name);

    /// <summary>
    /// The status of the file that has this name now, or null if there is none. An empty name means the directory
    /// itself.
    /// </summary>
    public virtual FileStatus? StatusOf(string name) => FileStatus.Of(PathOf(name));

    /// <exception cref="FileNotFoundException">The file is not there, and was not to be created.</exception>
    public virtual SafeFileHandle OpenFile(string name, bool create)
    {
        var share = isWritable ? FileShare.ReadWrite : FileShare.Read;
        return OpenFile(name, create, share | FileShare.Delete);
    }

    /// <summary>Opens the file that is to be locked. On Windows, opening it is what locks it.</summary>
    public virtual SafeFileHandle OpenLockFile(string name) =>
        OpenFile(name, create: isWritable, isWritable ? FileShare.None : FileShare.Read);

    /// <summary>Deletes a file, if it is there.</summary>
    public virtual void Delete(string name) => File.Delete(PathOf(name));

    public virtual void Rename(string from, string to) => File.Move(PathOf(from), PathOf(to), overwrite: true);

    public virtual void SyncFile(SafeFileHandle file) => FileControl.Sync(file);

    public void Sync() => FileControl.SyncDirectory(Handle);

    public void Dispose() => Handle.Dispose();

    private SafeFileHandle OpenFile(string name, bool create, FileShare share)
    {
        // .NET sets a Unix mode only through a stream. On Windows, a file inherits the access list of its directory.
        var needsMode = create && !OperatingSystem.IsWindows();
        if (needsMode && !File.Exists(PathOf(name)))
        {
            PrivateFiles.CreateFile(PathOf(name), bufferBytes: 0).Dispose();
        }

        var mode = create ? FileMode.OpenOrCreate : FileMode.Open;
        var access = isWritable ? FileAccess.ReadWrite : FileAccess.Read;
        return File.OpenHandle(PathOf(name), mode, access, share);
    }
}
