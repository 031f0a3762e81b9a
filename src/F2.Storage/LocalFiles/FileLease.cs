using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>Keeps a file's descriptor from being closed, and its number from being reused. Dispose it once.</summary>
internal readonly struct FileLease(SharedFile file, SafeFileHandle handle) : IDisposable
{
    public SafeFileHandle Handle => handle;

    public void Dispose() => file.EndLease();
}
