using F2.Storage.Io;
using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>
/// Holds a directory for one writer, or for any number of readers. On Unix the directory is locked as well as its
/// lock file, because that file can be deleted, and a second store would then lock a new one.
/// </summary>
internal sealed class DirectoryLock : IDisposable
{
    public const string FileName = "lock";

    private readonly DirectoryHandle _directory;
    private bool _isDisposed;

    /// <exception cref="F2StorageException">Someone else holds the directory.</exception>
    public DirectoryLock(DirectoryHandle directory)
    {
        _directory = directory;
        try
        {
            LockDirectory();

            // A reader creates nothing, and a copy of a store may have no lock file.
            if (directory.IsWritable || directory.StatusOf(FileName) is not null)
            {
                File = directory.OpenLockFile(FileName);
                LockFile(File);
            }
        }
        catch (IOException exception) when (IsHeldElsewhere(exception))
        {
            Dispose();
            throw InUse(directory.Path);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>The lock file, which a writer always has.</summary>
    public SafeFileHandle? File { get; }

    private bool IsShared => !_directory.IsWritable;

    /// <summary>
    /// For a writer: returns a message if the directory or its lock file was deleted, moved or replaced since it was
    /// locked, or else null.
    /// </summary>
    /// <exception cref="IOException">The system could not tell.</exception>
    public string? FindLoss() => FindLoss("", _directory.Handle) ?? FindLoss(FileName, File!);

    public void Dispose()
    {
        if (Interlocked.Exchange(ref _isDisposed, true))
        {
            return;
        }

        if (!OperatingSystem.IsWindows())
        {
            FileControl.Unlock(_directory.Handle);
            if (File is not null)
            {
                FileControl.Unlock(File);
            }
        }

        File?.Dispose();
    }

    private static F2StorageException InUse(string path) =>
        new(
            F2StorageError.DirectoryInUse,
            $"The directory '{path}' is in use by another store, a backup or the f2 command, "
                + "in this process or another. Stop that one, or give each its own DataDirectory."
        );

    private static bool IsHeldElsewhere(IOException exception) =>
        exception.HResult == Libc.TryAgain || FileErrors.IsSharingViolation(exception);

    private void LockDirectory()
    {
        if (OperatingSystem.IsWindows())
        {
            return;
        }

        // Other errors mean that directories cannot be locked here, as on NFS.
        var error = FileControl.Lock(_directory.Handle, IsShared);
        if (error == Libc.TryAgain)
        {
            throw InUse(_directory.Path);
        }
    }

    /// <summary>
    /// On Windows, opening the file has locked it. On Unix, the lock that .NET takes is best effort, and an environment
    /// variable turns it off.
    /// </summary>
    private void LockFile(SafeFileHandle file)
    {
        if (!OperatingSystem.IsWindows())
        {
            Libc.ThrowOnError(FileControl.Lock(file, IsShared));
        }
    }

    private string? FindLoss(string name, SafeFileHandle held)
    {
        if (_directory.StatusOf(name) is not { } status)
        {
            return $"'{_directory.PathOf(name)}' was deleted or moved while it was in use.";
        }

        var isSame = status.Id == FileStatus.Of(held).Id;
        return isSame ? null : $"'{_directory.PathOf(name)}' was replaced while it was in use.";
    }
}
