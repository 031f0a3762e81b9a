using F2.Storage.Io;

namespace F2.Storage.LocalFiles;

/// <summary>A real file as one user has opened it. All users of a file share one <see cref="SharedFile"/>.</summary>
internal sealed class LocalFile(
    string name,
    SharedFile file,
    DescriptorCache cache,
    IFileReader reader,
    ThreadedReader threads
) : IFile
{
    private bool _isDisposed;

    public string Name => name;

    public long Length
    {
        get
        {
            using var lease = Lease();
            return RandomAccess.GetLength(lease.Handle);
        }
    }

    private bool IsDisposed => Volatile.Read(ref _isDisposed);

    public ValueTask<int> ReadAsync(long offset, nint buffer, int length)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, typeof(F2Store));

        // A queued read would keep its descriptor open. So while the cache is overfull, reads queue without one.
        if (cache.IsOverfull)
        {
            return OpenAndReadAsync(offset, buffer, length);
        }

        if (file.TryLease() is not { } lease)
        {
            return OpenAndReadAsync(offset, buffer, length);
        }

        try
        {
            return reader.ReadAsync(lease, offset, buffer, length);
        }
        catch
        {
            lease.Dispose();
            throw;
        }
    }

    public void Write(long offset, ReadOnlySpan<byte> data)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, typeof(F2Store));
        file.Write(offset, data);
    }

    public void Sync()
    {
        ObjectDisposedException.ThrowIf(IsDisposed, typeof(F2Store));
        file.Sync();
    }

    public void Dispose()
    {
        if (!Interlocked.Exchange(ref _isDisposed, true))
        {
            file.RemoveUser();
        }
    }

    private ValueTask<int> OpenAndReadAsync(long offset, nint buffer, int length) =>
        threads.RunAsync(() =>
        {
            try
            {
                return ThreadedReader.Read(Lease(), offset, buffer, length);
            }
            finally
            {
                cache.MakeRoom(files: 0);
            }
        });

    private FileLease Lease()
    {
        ObjectDisposedException.ThrowIf(IsDisposed, typeof(F2Store));
        try
        {
            return file.Lease();
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception) && IsDisposed)
        {
            // Compaction closed and deleted the file while this was opening it.
            throw new ObjectDisposedException(typeof(F2Store).FullName);
        }
    }
}
