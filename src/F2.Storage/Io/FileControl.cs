using System.Runtime.InteropServices;
using F2.Storage.Runtime;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Io;

/// <summary>Syncing, locking and direct I/O, as each operating system spells them.</summary>
internal static partial class FileControl
{
    private static readonly bool IsArm64 = RuntimeInformation.ProcessArchitecture == Architecture.Arm64;

    /// <summary>Whether this is a Linux whose flag values and system call numbers are known here.</summary>
    public static bool IsKnownLinux { get; } =
        OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64;

    /// <summary>Syncs a file. On Unix the call is made here, so that its result is never dropped on the way.</summary>
    public static void Sync(SafeFileHandle file)
    {
        const int FullSync = 51;
        if (OperatingSystem.IsWindows())
        {
            RandomAccess.FlushToDisk(file);
        }
        else
        {
            // On macOS, fsync leaves the data in the drive's cache.
            ThrowOnError(Retry(file, static file => OperatingSystem.IsMacOS() ? Libc.Fcntl(file, FullSync, 0) : Libc.Fdatasync(file)));
        }
    }

    public static void SyncDirectory(string path)
    {
        const uint GenericWrite = 0x4000_0000;
        const uint BackupSemantics = 0x0200_0000;
        using var directory = OperatingSystem.IsWindows()
            ? CreateFile(path, GenericWrite, FileShare.ReadWrite | FileShare.Delete, 0, FileMode.Open, BackupSemantics, 0)
            : new SafeFileHandle(Libc.Open(path, 0), ownsHandle: true);
        if (directory.IsInvalid)
        {
            throw Libc.Failure(Libc.LastError);
        }

        if (!OperatingSystem.IsLinux())
        {
            Sync(directory);
        }
        else if (Retry(directory, Libc.Fsync) is var error && error != Libc.InvalidArgument)
        {
            // EINVAL comes from file systems that have no directory state to sync.
            ThrowOnError(error);
        }
    }

    /// <summary>Opens a file and locks it against every other handle, or against all that are not shared. Returns null if another holds it.</summary>
    public static SafeFileHandle? TryLock(string path, bool isShared)
    {
        const int SharedWithoutWaiting = 1 | 4;
        const int ExclusiveWithoutWaiting = 2 | 4;
        var heldElsewhere = OperatingSystem.IsWindows() ? unchecked((int)0x8007_0020) : OperatingSystem.IsLinux() ? Libc.TryAgain : 35;
        SafeFileHandle? file = null;
        try
        {
            file = isShared ? File.OpenHandle(path) : File.OpenHandle(path, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.None);
            if (!OperatingSystem.IsWindows())
            {
                // .NET's own lock is best effort, and an environment variable turns it off.
                ThrowOnError(Retry(file, file => Libc.Flock(file, isShared ? SharedWithoutWaiting : ExclusiveWithoutWaiting)));
            }

            (var locked, file) = (file, null);
            return locked;
        }
        catch (IOException exception) when (exception.HResult == heldElsewhere)
        {
            return null;
        }
        finally
        {
            file?.Dispose();
        }
    }

    /// <summary>Makes a file bypass the page cache, if its file system allows that.</summary>
    public static bool TryEnableDirectIo(SafeFileHandle file)
    {
        const int SetFlags = 4;
        return IsKnownLinux && Libc.Fcntl(file, SetFlags, IsArm64 ? 0x1_0000 : 0x4000) == 0;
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
        var known = Libc.Syscall(IsArm64 ? 291 : 332, file.DangerousGetHandle(), (nint)(&path), EmptyPath, DirectIoAlignment, (nint)statx) == 0
            && (statx[0] & DirectIoAlignment) != 0
            && statx[OffsetAlignmentField] != 0;
        return known ? Math.Max(512, Math.Max(statx[MemoryAlignmentField], statx[OffsetAlignmentField])) : Disk.BlockBytes;
    }

    public static bool IsDiskFull(Exception exception) => OperatingSystem.IsWindows()
        ? (exception.HResult & 0xFFFF) is 39 or 112
        : exception.HResult == 28 || exception.HResult == (OperatingSystem.IsLinux() ? 122 : 69);

    private static int Retry(SafeFileHandle file, Func<SafeFileHandle, int> call)
    {
        while (call(file) < 0)
        {
            if (Libc.LastError is var error && error != Libc.Interrupted)
            {
                return error;
            }
        }

        return 0;
    }

    private static void ThrowOnError(int error)
    {
        if (error != 0)
        {
            throw Libc.Failure(error);
        }
    }

    [LibraryImport("kernel32", EntryPoint = "CreateFileW", SetLastError = true, StringMarshalling = StringMarshalling.Utf16)]
    private static partial SafeFileHandle CreateFile(string path, uint access, FileShare share, nint security, FileMode mode, uint flags, nint template);
}
