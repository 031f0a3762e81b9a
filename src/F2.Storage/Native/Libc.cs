using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Native;

/// <summary>
/// The few system calls that .NET does not offer. The C library is on every Unix, so nothing is installed.
/// </summary>
internal static unsafe partial class Libc
{
    // These error numbers are the same on every Unix.
    public const int NotPermitted = 1;
    public const int NoSuchFile = 2;
    public const int Interrupted = 4;
    public const int AccessDenied = 13;
    public const int Busy = 16;
    public const int NotADirectory = 20;
    public const int InvalidArgument = 22;
    public const int TooManyOpenFilesInSystem = 23;
    public const int TooManyOpenFiles = 24;
    public const int NoSpace = 28;
    public const int ReadOnlyFileSystem = 30;

    /// <summary>What <see cref="Mmap"/> returns when it fails.</summary>
    public const nint MapFailed = -1;

    private const string Library = "libc";

    public static bool IsArm64 => RuntimeInformation.ProcessArchitecture == Architecture.Arm64;

    /// <summary>EAGAIN.</summary>
    public static int TryAgain => OperatingSystem.IsLinux() ? 11 : 35;

    /// <summary>EDQUOT.</summary>
    public static int QuotaExceeded => OperatingSystem.IsLinux() ? 122 : 69;

    /// <summary>O_CLOEXEC. Without it, a child process would keep the descriptor, and any lock on it.</summary>
    public static int CloseOnExec => FlagOn(linux: 0x8_0000, freeBsd: 0x10_0000, apple: 0x100_0000);

    /// <summary>O_DIRECTORY. On Linux it differs by processor, and is left out where it is not known.</summary>
    public static int OnlyDirectory =>
        FlagOn(linux: LinuxFlagOn(x64: 0x1_0000, arm64: 0x4000), freeBsd: 0x2_0000, apple: 0x10_0000);

    /// <summary>Linux's O_DIRECT.</summary>
    public static int Direct => LinuxFlagOn(x64: 0x4000, arm64: 0x1_0000);

    // Before version 2.33, glibc exports no stat functions, so the system call is made by its number.
    private static int FstatatCall => IsArm64 ? 79 : 262;

    public static int LastError => Marshal.GetLastPInvokeError();

    /// <summary>An exception that carries the error number as its HResult, as .NET's own do on Unix.</summary>
    public static IOException Failure(int error) => new(Marshal.GetPInvokeErrorMessage(error), error);

    public static void ThrowOnError(int error)
    {
        if (error != 0)
        {
            throw Failure(error);
        }
    }

    /// <summary>Retries a call while signals interrupt it. Returns its error number, or 0 for success.</summary>
    public static int Retry(Func<int> call) => Retry(call, static call => call());

    /// <inheritdoc cref="Retry(Func{int})"/>
    public static int Retry<T>(T argument, Func<T, int> call)
    {
        while (call(argument) < 0)
        {
            var error = LastError;
            if (error != Interrupted)
            {
                return error;
            }
        }

        return 0;
    }

    public static int LinuxFstat(SafeFileHandle file, nint stat)
    {
        const int EmptyPath = 0x1000;
        return (int)SyscallOnFile(FstatatCall, file, "", stat, EmptyPath);
    }

    public static int LinuxStat(string path, nint stat)
    {
        const int CurrentDirectory = -100;
        return (int)SyscallOnPath(FstatatCall, CurrentDirectory, path, stat, 0);
    }

    // On x64, the plain names fill an older struct with 32-bit inode numbers.
    public static int MacFstat(SafeFileHandle file, nint stat) => IsArm64 ? Fstat(file, stat) : Fstat64(file, stat);

    public static int MacStat(string path, nint stat) => IsArm64 ? Stat(path, stat) : Stat64(path, stat);

    /// <summary>Only for Linux. The mode is a variadic argument, which Apple's Arm64 expects on the stack.</summary>
    [LibraryImport(Library, EntryPoint = "openat", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int OpenAt(SafeFileHandle directory, string name, int flags, int mode);

    [LibraryImport(Library, EntryPoint = "renameat", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int RenameAt(SafeFileHandle source, string from, SafeFileHandle target, string to);

    [LibraryImport(Library, EntryPoint = "unlinkat", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int UnlinkAt(SafeFileHandle directory, string name, int flags);

    [LibraryImport(Library, EntryPoint = "open", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Open(string path, int flags);

    [LibraryImport(Library, EntryPoint = "close")]
    public static partial int Close(int descriptor);

    [LibraryImport(Library, EntryPoint = "write", SetLastError = true)]
    public static partial nint Write(int descriptor, void* data, nuint length);

    [LibraryImport(Library, EntryPoint = "fsync", SetLastError = true)]
    public static partial int Fsync(SafeFileHandle file);

    [LibraryImport(Library, EntryPoint = "fdatasync", SetLastError = true)]
    public static partial int Fdatasync(SafeFileHandle file);

    /// <summary>The argument is variadic, so on Apple's Arm64 this serves only commands that take none.</summary>
    [LibraryImport(Library, EntryPoint = "fcntl", SetLastError = true)]
    public static partial int Fcntl(SafeFileHandle file, int command, nint argument);

    /// <summary>Only for 64-bit Linux.</summary>
    [LibraryImport(Library, EntryPoint = "fallocate", SetLastError = true)]
    public static partial int Fallocate(SafeFileHandle file, int mode, long offset, long length);

    [LibraryImport(Library, EntryPoint = "flock", SetLastError = true)]
    public static partial int Flock(SafeFileHandle file, int operation);

    [LibraryImport(Library, EntryPoint = "eventfd", SetLastError = true)]
    public static partial int EventFd(uint initialValue, int flags);

    [LibraryImport(Library, EntryPoint = "mmap", SetLastError = true)]
    public static partial nint Mmap(nint address, nuint length, int protection, int flags, int descriptor, long offset);

    [LibraryImport(Library, EntryPoint = "madvise")]
    public static partial int Madvise(nint address, nuint length, int advice);

    [LibraryImport(Library, EntryPoint = "usleep")]
    public static partial int Usleep(uint microseconds);

    [LibraryImport(Library, EntryPoint = "munmap")]
    public static partial int Munmap(nint address, nuint length);

    [LibraryImport(Library, EntryPoint = "syscall", SetLastError = true)]
    public static partial nint Syscall(nint number, nint a, nint b, nint c = 0, nint d = 0, nint e = 0, nint f = 0);

    private static int FlagOn(int linux, int freeBsd, int apple)
    {
        if (OperatingSystem.IsLinux())
        {
            return linux;
        }

        return OperatingSystem.IsFreeBSD() ? freeBsd : apple;
    }

    private static int LinuxFlagOn(int x64, int arm64) =>
        RuntimeInformation.ProcessArchitecture switch
        {
            Architecture.X64 => x64,
            Architecture.Arm64 => arm64,
            _ => 0,
        };

    [LibraryImport(Library, EntryPoint = "syscall", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial nint SyscallOnFile(nint number, SafeFileHandle file, string path, nint c, nint d);

    [LibraryImport(Library, EntryPoint = "syscall", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial nint SyscallOnPath(nint number, nint directory, string path, nint c, nint d);

    [LibraryImport(Library, EntryPoint = "fstat", SetLastError = true)]
    private static partial int Fstat(SafeFileHandle file, nint stat);

    [LibraryImport(Library, EntryPoint = "fstat64", SetLastError = true)]
    private static partial int Fstat64(SafeFileHandle file, nint stat);

    [LibraryImport(Library, EntryPoint = "stat", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Stat(string path, nint stat);

    [LibraryImport(Library, EntryPoint = "stat64", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Stat64(string path, nint stat);
}
