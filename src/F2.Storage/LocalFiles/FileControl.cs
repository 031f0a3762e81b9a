using System.Runtime.InteropServices;
using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>Syncing and locking, with the calls that each operating system has for them.</summary>
internal static class FileControl
{
    /// <summary>Whether this is a Linux whose flag values and system call numbers are known here.</summary>
    public static bool IsKnownLinux { get; } =
        OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64;

    /// <summary>Syncs a file. On Unix this makes the system call itself, so that no error of it is ignored.</summary>
    public static void Sync(SafeFileHandle file)
    {
        if (OperatingSystem.IsWindows())
        {
            RandomAccess.FlushToDisk(file);
        }
        else if (OperatingSystem.IsMacOS())
        {
            Libc.ThrowOnError(SyncOnMac(file));
        }
        else
        {
            Libc.ThrowOnError(Libc.Retry(file, static file => Libc.Fdatasync(file)));
        }
    }

    /// <summary>
    /// On macOS, fsync leaves the data in the drive's cache, so it is used only where F_FULLFSYNC is not supported,
    /// as on SMB. After a real error of F_FULLFSYNC, fsync is not tried: it would report success for dropped data.
    /// </summary>
    /// <returns>The error number, or 0, as both calls do.</returns>
    public static int SyncFullyIfSupported(Func<int> fullSync, Func<int> plainSync)
    {
        const int NotATerminal = 25;
        const int NotSupported = 45;
        const int OperationNotSupported = 102;
        var error = fullSync();
        var isUnsupported = error is Libc.InvalidArgument or NotATerminal or NotSupported or OperationNotSupported;
        return isUnsupported ? plainSync() : error;
    }

    public static SafeFileHandle OpenDirectory(string path, bool forSyncing)
    {
        if (OperatingSystem.IsWindows())
        {
            return Kernel32.OpenDirectory(path, forSyncing);
        }

        var descriptor = -1;
        var error = Libc.Retry(() =>
        {
            descriptor = Libc.Open(path, Libc.CloseOnExec | Libc.OnlyDirectory);
            return descriptor;
        });
        Libc.ThrowOnError(error);
        return new SafeFileHandle(descriptor, ownsHandle: true);
    }

    public static void SyncDirectory(string path)
    {
        using var directory = OpenDirectory(path, forSyncing: true);
        SyncDirectory(directory);
    }

    /// <summary>Syncs a directory's entries, unless its file system does not support that.</summary>
    public static void SyncDirectory(SafeFileHandle directory)
    {
        if (OperatingSystem.IsWindows())
        {
            SyncDirectoryOnWindows(directory);
            return;
        }

        var error = OperatingSystem.IsMacOS() ? SyncOnMac(directory) : Libc.Retry(directory, Libc.Fsync);
        if (error != Libc.InvalidArgument)
        {
            Libc.ThrowOnError(error);
        }
    }

    /// <summary>Takes a shared or an exclusive lock on a file, on Unix, without waiting.</summary>
    /// <returns>The error number, or 0. It is <see cref="Libc.TryAgain"/> if someone else holds the lock.</returns>
    public static int Lock(SafeFileHandle file, bool isShared)
    {
        const int Shared = 1;
        const int Exclusive = 2;
        const int WithoutWaiting = 4;
        var kind = isShared ? Shared : Exclusive;
        return Libc.Retry(() => Libc.Flock(file, kind | WithoutWaiting));
    }

    /// <summary>
    /// Releases a lock. Closing the file is not enough: a child process shares the lock from its fork until its exec.
    /// </summary>
    public static void Unlock(SafeFileHandle file)
    {
        const int Release = 8;
        _ = Libc.Retry(file, static file => Libc.Flock(file, Release));
    }

    private static void SyncDirectoryOnWindows(SafeFileHandle directory)
    {
        try
        {
            RandomAccess.FlushToDisk(directory);
        }
        catch (IOException error) when (Kernel32.ErrorOf(error) is Kernel32.InvalidFunction or Kernel32.NotSupported)
        {
            // SMB shares cannot sync a directory.
        }
    }

    private static int SyncOnMac(SafeFileHandle file)
    {
        const int FullSync = 51;
        return SyncFullyIfSupported(
            () => Libc.Retry(file, static file => Libc.Fcntl(file, FullSync, 0)),
            () => Libc.Retry(file, Libc.Fsync)
        );
    }
}
