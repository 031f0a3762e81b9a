using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Native;

/// <summary>The few calls of Windows that .NET does not offer.</summary>
internal static partial class Kernel32
{
    public const int InvalidFunction = 1;
    public const int FileNotFound = 2;
    public const int PathNotFound = 3;
    public const int TooManyOpenFiles = 4;
    public const int AccessDenied = 5;
    public const int SharingViolation = 32;
    public const int LockViolation = 33;
    public const int HandleDiskFull = 39;
    public const int NotSupported = 50;
    public const int DiskFull = 112;
    public const int UserMappedFile = 1224;
    public const int DiskQuotaExceeded = 1295;

    /// <summary>The part of an HResult that holds one of these errors.</summary>
    public const int ErrorMask = 0xFFFF;

    private const string Library = "kernel32";
    private const uint ReadAttributes = 0x80;
    private const uint GenericWrite = 0x4000_0000;
    private const uint BackupSemantics = 0x0200_0000;
    private const int ErrorFacility = unchecked((int)0x8007_0000);

    /// <summary>The Windows error that an exception carries, or 0.</summary>
    public static int ErrorOf(Exception exception) =>
        (exception.HResult & ~ErrorMask) == ErrorFacility ? exception.HResult & ErrorMask : 0;

    public static SafeFileHandle OpenDirectory(string path, bool forSyncing)
    {
        var error = Open(path, forSyncing ? GenericWrite : ReadAttributes, out var directory);
        ThrowOnError(error);
        return directory;
    }

    /// <summary>Opens a file or directory in a way that no lock forbids, or returns null if there is none.</summary>
    public static SafeFileHandle? OpenForStatus(string path)
    {
        var error = Open(path, ReadAttributes, out var file);
        if (error is FileNotFound or PathNotFound)
        {
            return null;
        }

        ThrowOnError(error);
        return file;
    }

    public static FileInformation InformationOf(SafeFileHandle file)
    {
        if (GetFileInformationByHandle(file, out var information) == 0)
        {
            ThrowOnError(Marshal.GetLastPInvokeError());
        }

        return information;
    }

    /// <returns>The Windows error, or 0.</returns>
    private static int Open(string path, uint access, out SafeFileHandle file)
    {
        const FileShare WithAll = FileShare.ReadWrite | FileShare.Delete;
        file = CreateFileW(
            WithoutLengthLimit(path),
            access,
            WithAll,
            security: 0,
            FileMode.Open,
            BackupSemantics,
            template: 0
        );
        return file.IsInvalid ? Marshal.GetLastPInvokeError() : 0;
    }

    /// <summary>Adds the prefix that Windows needs on a long path. .NET adds it only for its own calls.</summary>
    private static string WithoutLengthLimit(string fullPath)
    {
        const int MaxPlainLength = 247;
        const string Extended = @"\\?\";
        if (fullPath.Length <= MaxPlainLength || fullPath.StartsWith(Extended, StringComparison.Ordinal))
        {
            return fullPath;
        }

        var isShare = fullPath.StartsWith(@"\\", StringComparison.Ordinal);
        return isShare ? $"{Extended}UNC{fullPath[1..]}" : Extended + fullPath;
    }

    private static void ThrowOnError(int error)
    {
        if (error != 0)
        {
            throw new IOException(Marshal.GetPInvokeErrorMessage(error), ErrorFacility | error);
        }
    }

    [LibraryImport(Library, SetLastError = true, StringMarshalling = StringMarshalling.Utf16)]
    private static partial SafeFileHandle CreateFileW(
        string path,
        uint access,
        FileShare share,
        nint security,
        FileMode mode,
        uint flags,
        nint template
    );

    [LibraryImport(Library, SetLastError = true)]
    private static partial int GetFileInformationByHandle(SafeFileHandle file, out FileInformation information);

    /// <summary>The fields that are used of <c>BY_HANDLE_FILE_INFORMATION</c>.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 52, Pack = 4)]
    public struct FileInformation
    {
        [FieldOffset(20)]
        public long WrittenAt;

        [FieldOffset(28)]
        public uint Volume;

        [FieldOffset(32)]
        public uint SizeHigh;

        [FieldOffset(36)]
        public uint SizeLow;

        [FieldOffset(44)]
        public uint IndexHigh;

        [FieldOffset(48)]
        public uint IndexLow;
    }
}
