using F2.Storage.Runtime;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.Io;

/// <summary>The portable back end: one blocking read on each of a few dedicated threads.</summary>
internal sealed class ThreadedReader : IFileReader
{
    private readonly DedicatedThreads _threads = new("F2 reader", maxThreads: 32);

    public unsafe ValueTask<int> ReadAsync(SafeFileHandle file, long offset, nint buffer, int length) =>
        new(_threads.RunAsync(() => RandomAccess.Read(file, new Span<byte>((void*)buffer, length), offset)));

    public void Dispose() => _threads.Dispose();
}
