using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Io;

/// <summary>A real file, read through a back end.</summary>
internal sealed class LocalFile(string name, SafeFileHandle handle, IFileReader reader) : IFile
{
    public string Name => name;

    public long Length => RandomAccess.GetLength(handle);

    public ValueTask<int> ReadAsync(long offset, nint buffer, int length) => reader.ReadAsync(handle, offset, buffer, length);

    public void Write(long offset, ReadOnlySpan<byte> data) => RandomAccess.Write(handle, data, offset);

    public void Sync() => FileControl.Sync(handle);

    public void Dispose() => handle.Dispose();
}
