using F2.Storage.Io;
using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>Linux's direct I/O, which bypasses the page cache.</summary>
internal static class DirectIo
{
    private const int MinAlignment = 512;

    /// <summary>Makes a file bypass the page cache, if its file system allows that.</summary>
    public static bool TryEnable(SafeFileHandle file)
    {
        const int GetFlags = 3;
        const int SetFlags = 4;
        if (!FileControl.IsKnownLinux)
        {
            return false;
        }

        var flags = Libc.Fcntl(file, GetFlags, 0);
        if (flags < 0)
        {
            return false;
        }

        return Libc.Fcntl(file, SetFlags, flags | Libc.Direct) == 0;
    }

    /// <summary>
    /// The alignment that direct reads of a file need. Kernels before 6.1 do not report it, so there it is a whole
    /// block.
    /// </summary>
    public static unsafe int ReadAlignmentOf(SafeFileHandle file)
    {
        const int EmptyPath = 0x1000;
        const int DirectIoAlignment = 0x2000;

        // The kernel's struct statx, as an array of 32-bit fields.
        const int FieldCount = 64;
        const int MaskField = 0;
        const int MemoryAlignmentField = 38;
        const int OffsetAlignmentField = 39;
        var statx = stackalloc int[FieldCount];

        byte emptyString = 0;
        var statxCall = Libc.IsArm64 ? 291 : 332;
        var descriptor = file.DangerousGetHandle();
        if (Libc.Syscall(statxCall, descriptor, (nint)(&emptyString), EmptyPath, DirectIoAlignment, (nint)statx) != 0)
        {
            return Disk.BlockBytes;
        }

        var isReported = (statx[MaskField] & DirectIoAlignment) != 0 && statx[OffsetAlignmentField] != 0;
        if (!isReported)
        {
            return Disk.BlockBytes;
        }

        var alignment = Math.Max(statx[MemoryAlignmentField], statx[OffsetAlignmentField]);
        return Math.Max(MinAlignment, alignment);
    }
}
