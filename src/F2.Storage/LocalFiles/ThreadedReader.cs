using F2.Storage.Threading;

namespace F2.Storage.LocalFiles;

/// <summary>The portable back end: one blocking read on each of a few dedicated threads.</summary>
internal sealed class ThreadedReader : IFileReader
{
    public const int MaxThreads = 32;

    private readonly DedicatedThreads _threads = new("F2 reader", MaxThreads);

    /// <summary>Reads on the calling thread, and ends the lease.</summary>
    public static unsafe int Read(FileLease file, long offset, nint buffer, int length)
    {
        using (file)
        {
            return RandomAccess.Read(file.Handle, new Span<byte>((void*)buffer, length), offset);
        }
    }

    public ValueTask<int> ReadAsync(FileLease file, long offset, nint buffer, int length) =>
        RunAsync(() => Read(file, offset, buffer, length));

    public ValueTask<int> RunAsync(Func<int> read) => new(_threads.RunAsync(read));

    public void Dispose() => _threads.Dispose();
}
