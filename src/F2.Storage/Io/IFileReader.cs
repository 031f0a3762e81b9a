using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Io;

/// <summary>A way to read real files without blocking the caller. Reads that it accepted complete even after it is disposed.</summary>
internal interface IFileReader : IDisposable
{
    ValueTask<int> ReadAsync(SafeFileHandle file, long offset, nint buffer, int length);
}
