using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>Allocates and discards the blocks of a real file, through Linux's <c>fallocate</c>.</summary>
/// <remarks>Allocated blocks are not compressed, and XFS does not share them with a copy of the file.</remarks>
internal static class FileBlocks
{
    // Modes of fallocate.
    private const int Extend = 0;
    private const int KeepSize = 1;
    private const int PunchHole = 2;

    // Error numbers of Linux.
    private const int NotImplemented = 38;
    private const int NotSupported = 95;

    /// <summary>Whether this system has the call. A file system may still not support it.</summary>
    public static bool IsAvailable => FileControl.IsKnownLinux;

    /// <inheritdoc cref="Io.IFileSpace.TryAllocate"/>
    public static bool TryAllocate(SafeFileHandle file, long bytes) => TryFallocate(file, Extend, bytes);

    /// <inheritdoc cref="Io.IFileSpace.TryDiscard"/>
    public static bool TryDiscard(SafeFileHandle file, long bytes) => TryFallocate(file, PunchHole | KeepSize, bytes);

    private static bool TryFallocate(SafeFileHandle file, int mode, long bytes)
    {
        var error = Libc.Retry(() => Libc.Fallocate(file, mode, offset: 0, bytes));
        if (error is NotSupported or NotImplemented or Libc.NotPermitted or Libc.InvalidArgument)
        {
            return false;
        }

        Libc.ThrowOnError(error);
        return true;
    }
}
