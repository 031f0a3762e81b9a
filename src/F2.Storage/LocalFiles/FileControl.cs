using System.Runtime.InteropServices;
using F2.Storage.Io;
using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>Syncing, locking and direct I/O, as each operating system spells them.</summary>
internal static class FileControl
{
    /// <summary>Whether this is a Linux whose flag values and system call numbers are known here.</summary>
    public static bool IsKnownLinux { get; } =
        OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64;

    /// <summary>Syncs a file. On Unix the call is made here, so that its result is never dropped on the way.</summary>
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
    /// On macOS, fsync leaves the data in the drive's cache, so it serves only where F_FULLFSYNC is not supported,
    /// as on SMB. It never follows a real error, after which it would report success for data that was dropped.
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
        Libc.ThrowOnError(Libc.Retry(() => descriptor = Libc.Open(path, Libc.CloseOnExec | Libc.OnlyDirectory)));
        return new SafeFileHandle(descriptor, ownsHandle: true);
    }

    public static void SyncDirectory(string path)
    {
        using var directory = OpenDirectory(path, forSyncing: true);
        SyncDirectory(directory);
    }

    /// <summary>Syncs a directory's entries, unless its file system says that it has no such thing to sync.</summary>
    public static void SyncDirectory(SafeFileHandle directory)
    {
        if (!OperatingSystem.IsWindows())
        {
            var error = OperatingSystem.IsMacOS() ? SyncOnMac(directory) : Libc.Retry(directory, Libc.Fsync);
            Libc.ThrowOnError(error == Libc.InvalidArgument ? 0 : error);
            return;
        }

        try
        {
            RandomAccess.FlushToDisk(directory);
        }
        catch (IOException error) when (Kernel32.ErrorOf(error) is Kernel32.InvalidFunction or Kernel32.NotSupported)
        {
            // SMB shares answer this.
        }
    }

    /// <summary>Locks a file on Unix against all other handles, or all that are not shared, without waiting.</summary>
    /// <returns>The error number, or 0. It is <see cref="Libc.TryAgain"/> if another holds the lock.</returns>
    public static int Lock(SafeFileHandle file, bool isShared)
    {
        const int Shared = 1;
        const int Exclusive = 2;
        const int WithoutWaiting = 4;
        return Libc.Retry(() => Libc.Flock(file, (isShared ? Shared : Exclusive) | WithoutWaiting));
    }

    /// <summary>Closing is not enough: a child process shares the lock from its fork until its exec.</summary>
    public static void Unlock(SafeFileHandle file)
    {
        const int Release = 8;
        _ = Libc.Retry(file, static file => Libc.Flock(file, Release));
    }

    /// <summary>Makes a file bypass the page cache, if its file system allows that.</summary>
    public static bool TryEnableDirectIo(SafeFileHandle file)
    {
        const int GetFlags = 3;
        const int SetFlags = 4;
        if (!IsKnownLinux)
        {
            return false;
        }

        var flags = Libc.Fcntl(file, GetFlags, 0);
        return flags >= 0 && Libc.Fcntl(file, SetFlags, flags | Libc.Direct) == 0;
    }

    /// <summary>The alignment that direct reads of a file need. Kernels before 6.1 do not say, and get a whole block.</summary>
    public static unsafe int DirectReadAlignment(SafeFileHandle file)
    {
        const int EmptyPath = 0x1000;
        const int DirectIoAlignment = 0x2000;
        const int MemoryAlignmentField = 38;
        const int OffsetAlignmentField = 39;
        var statx = stackalloc int[64];
        byte path = 0;
        var statxCall = Libc.IsArm64 ? 291 : 332;
        var descriptor = file.DangerousGetHandle();
        var known =
            Libc.Syscall(statxCall, descriptor, (nint)(&path), EmptyPath, DirectIoAlignment, (nint)statx) == 0
            && (statx[0] & DirectIoAlignment) != 0
            && statx[OffsetAlignmentField] != 0;
        return known
            ? Math.Max(512, Math.Max(statx[MemoryAlignmentField], statx[OffsetAlignmentField]))
            : Disk.BlockBytes;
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
