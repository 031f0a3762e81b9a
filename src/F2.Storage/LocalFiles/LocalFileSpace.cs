using System.Runtime.InteropServices;
using F2.Storage.Io;
using F2.Storage.Native;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>Allocates and discards blocks in a real directory, through Linux's <c>fallocate</c>.</summary>
/// <remarks>Allocated blocks are not compressed, and XFS does not share them with a copy of the file.</remarks>
internal sealed partial class LocalFileSpace(LocalFileSystem files) : IFileSpace
{
    private const int Extend = 0;
    private const int KeepSize = 1;
    private const int PunchHole = 2;
    private const int NotPermitted = 1;
    private const int NotImplemented = 38;
    private const int NotSupported = 95;

    public bool TryAllocate(string name, long bytes) => TryCall(name, Extend, bytes);

    public bool TryDiscard(string name, long bytes) => TryCall(name, PunchHole | KeepSize, bytes);

    [LibraryImport("libc", EntryPoint = "fallocate", SetLastError = true)]
    private static partial int Fallocate(SafeFileHandle file, int mode, long offset, long length);

    private bool TryCall(string name, int mode, long bytes)
    {
        if (!FileControl.IsKnownLinux)
        {
            return false;
        }

        using var file = files.OpenHandle(name);
        while (Fallocate(file, mode, 0, bytes) != 0)
        {
            var error = Libc.LastError;
            if (error is NotSupported or NotImplemented or NotPermitted or Libc.InvalidArgument)
            {
                return false;
            }

            if (error != Libc.Interrupted)
            {
                throw Libc.Failure(error);
            }
        }

        return true;
    }
}
