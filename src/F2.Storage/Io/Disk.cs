using F2.Storage.Memory;
using F2.Storage.Threading;

namespace F2.Storage.Io;

/// <summary>
/// The engine's side of the file-system seam. Every failure leaves here as an <see cref="F2StorageException"/> that
/// names the file. A change that the disk refuses for lack of space is retried with space from the reserve.
/// A failed sync is final: the kernel may have dropped the data, and would report the next sync as a success.
/// </summary>
/// <remarks>
/// Members that are not asynchronous block, so pool threads call them through <see cref="RunAsync(Action)"/>.
/// </remarks>
internal sealed class Disk(IFileSystem files, MemoryMeter memory) : IDisposable
{
    /// <summary>The unit of writing. No block is written again once it holds data that a caller relies on.</summary>
    public const int BlockBytes = 4096;

    // After this many reads in a row without progress, the file is taken to be too short.
    private const int MaxFruitlessReads = 8;

    private readonly DedicatedThreads _threads = new("F2 writer", maxThreads: 4);
    private readonly IFileSpace? _space = files as IFileSpace;
    private readonly IGradualDeletion? _gradual = files as IGradualDeletion;
    private readonly DiskHealth _health = new(files);

    private long _reads;
    private long _bytesRead;
    private long _bytesWritten;

    public IFileSystem Files => files;

    public long Reads => Volatile.Read(ref _reads);

    public long BytesRead => Volatile.Read(ref _bytesRead);

    public long BytesWritten => Volatile.Read(ref _bytesWritten);

    /// <summary>The space that a change draws on before it fails for lack of space.</summary>
    public DiskReserve? Reserve { get; set; }

    /// <inheritdoc cref="DiskHealth.IsFull"/>
    public bool IsFull => _health.IsFull;

    /// <inheritdoc cref="DiskHealth.BecameFull"/>
    public Action? BecameFull
    {
        get => _health.BecameFull;
        set => _health.BecameFull = value;
    }

    /// <inheritdoc cref="DiskHealth.LastDamage"/>
    public string? LastDamage => _health.LastDamage;

    /// <inheritdoc cref="DiskHealth.Failure"/>
    public F2StorageException? Failure => _health.Failure;

    private bool CanDrawOnReserve => Reserve is { IsBusyOnThisThread: false };

    /// <summary>Makes a blocking call on one of the disk's own threads.</summary>
    public Task RunAsync(Action call) => _threads.RunAsync(call);

    /// <inheritdoc cref="RunAsync(Action)"/>
    public Task<T> RunAsync<T>(Func<T> call) => _threads.RunAsync(call);

    public NativeBuffer NewWriteBuffer(int bytes) => new(memory, Align.Up(bytes, BlockBytes), BlockBytes);

    public NativeBuffer NewReadBuffer(int bytes) =>
        new(memory, Align.Up(bytes, files.ReadAlignment), files.ReadAlignment);

    public IReadOnlyList<string> List() => Call("list", "", files.List);

    public IFile Create(string name) => Change("create", name, () => files.Open(name, create: true));

    /// <summary>Opens a file that must exist, and must have at least this length.</summary>
    public IFile Open(string name, long minLength)
    {
        var file = OpenExisting(name);
        try
        {
            var length = LengthOf(file);
            if (length < minLength)
            {
                throw Damage(name, length, $"the file ends there, but should have {minLength} bytes");
            }

            return file;
        }
        catch
        {
            file.Dispose();
            throw;
        }
    }

    public long LengthOf(IFile file) => Call("measure", file.Name, () => file.Length);

    public void Delete(string name) => Change("delete", name, () => files.Delete(name));

    /// <summary>Deletes the files of a family whose numbers meet a condition.</summary>
    public void Delete(FileFamily family, Func<long, bool> which)
    {
        foreach (var number in family.NumbersIn(List()).Where(which))
        {
            Delete(family.NameOf(number));
        }
    }

    /// <summary>Deletes the files of a family whose numbers meet a condition, and frees their blocks later.</summary>
    public void DeleteGradually(FileFamily family, Func<long, bool> which)
    {
        if (_gradual is null)
        {
            Delete(family, which);
            return;
        }

        foreach (var name in family.NumbersIn(List()).Where(which).Select(family.NameOf))
        {
            Change("delete", name, () => _gradual.DeleteGradually(name));
        }
    }

    /// <inheritdoc cref="IGradualDeletion.FinishDeleting"/>
    public void FinishDeleting() => _gradual?.FinishDeleting();

    public void Rename(string from, string to) => Change("rename", from, () => files.Rename(from, to));

    /// <inheritdoc cref="IFileSpace.TryAllocate"/>
    public bool TryAllocate(string name, long bytes) =>
        Change("allocate", name, () => _space?.TryAllocate(name, bytes) ?? false);

    /// <inheritdoc cref="IFileSpace.TryDiscard"/>
    public bool TryDiscard(string name, long bytes) =>
        Change("free a part of", name, () => _space?.TryDiscard(name, bytes) ?? false);

    /// <summary>Reads exactly <paramref name="length"/> bytes, which the file is known to have.</summary>
    public async ValueTask ReadAsync(IFile file, long offset, nint buffer, int length)
    {
        var done = 0;
        var fruitlessReads = 0;
        while (done < length)
        {
            int read;
            try
            {
                read = await file.ReadAsync(offset + done, buffer + done, length - done).ConfigureAwait(false);
            }
            catch (Exception exception) when (FileErrors.IsFileError(exception))
            {
                throw _health.Translate($"read offset {offset + done} of", file.Name, exception);
            }

            Interlocked.Increment(ref _reads);
            Interlocked.Add(ref _bytesRead, read);

            // The next read must start at an aligned offset, so an unaligned rest is read again.
            var alignedBytes = (int)Align.Down(read, files.ReadAlignment);
            fruitlessReads = alignedBytes == 0 ? fruitlessReads + 1 : 0;
            if (fruitlessReads == MaxFruitlessReads)
            {
                throw Damage(file.Name, offset + done + read, "the file ends there, too early");
            }

            done += alignedBytes;
        }
    }

    public void Write(IFile file, long offset, ReadOnlySpan<byte> data)
    {
        ThrowIfFailed();
        try
        {
            file.Write(offset, data);
        }
        catch (IOException exception) when (FileErrors.IsDiskFull(exception) && CanDrawOnReserve)
        {
            RetryWrite(file, offset, data);
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            throw _health.Translate($"write offset {offset} of", file.Name, exception);
        }

        Interlocked.Add(ref _bytesWritten, data.Length);
    }

    public void Sync(IFile file) => Sync(file.Name, file, static file => file.Sync());

    /// <summary>
    /// Syncs a new file that nothing relies on yet. A full disk does not fail the store here, because the caller then
    /// writes the whole file again.
    /// </summary>
    public void SyncNew(IFile file)
    {
        ThrowIfFailed();
        try
        {
            file.Sync();
        }
        catch (IOException exception) when (FileErrors.IsDiskFull(exception))
        {
            throw _health.Translate("sync", file.Name, exception);
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            Fail(_health.Translate("sync", file.Name, exception));
            ThrowIfFailed();
        }
    }

    public void SyncDirectory() => Sync("", files, static files => files.SyncDirectory());

    /// <inheritdoc cref="DiskHealth.NoteRoom"/>
    public void NoteRoom() => _health.NoteRoom();

    /// <inheritdoc cref="DiskHealth.Fail"/>
    public void Fail(Exception cause) => _health.Fail(cause);

    public void ThrowIfFailed() => _health.ThrowIfFailed();

    /// <inheritdoc cref="DiskHealth.Damage(string, long, string)"/>
    public F2StorageException Damage(string name, long offset, string what) => _health.Damage(name, offset, what);

    /// <inheritdoc cref="DiskHealth.Damage(string)"/>
    public F2StorageException Damage(string what) => _health.Damage(what);

    public void Dispose()
    {
        files.Dispose();
        _threads.Dispose();
    }

    private IFile OpenExisting(string name)
    {
        try
        {
            return files.Open(name, create: false);
        }
        catch (FileNotFoundException)
        {
            throw Damage(name, 0, "the file is missing");
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            throw _health.Translate("open", name, exception);
        }
    }

    private void Sync<T>(string name, T target, Action<T> sync)
    {
        ThrowIfFailed();
        try
        {
            sync(target);
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            Fail(_health.Translate("sync", name, exception));
            ThrowIfFailed();
        }
    }

    private unsafe void RetryWrite(IFile file, long offset, ReadOnlySpan<byte> data)
    {
        fixed (byte* start = data)
        {
            // A lambda cannot capture a span, so it gets the span's address and length.
            var pointer = (nint)start;
            var length = data.Length;
            Change($"write offset {offset} of", file.Name, () =>
                file.Write(offset, new ReadOnlySpan<byte>((void*)pointer, length))
            );
        }
    }

    private void Change(string verb, string name, Action change)
    {
        Change(verb, name, () =>
        {
            change();
            return true;
        });
    }

    /// <summary>Makes a call that changes the directory or a file. On a full disk it draws on the reserve.</summary>
    private T Change<T>(string verb, string name, Func<T> change)
    {
        ThrowIfFailed();
        try
        {
            return Call(verb, name, change);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull && CanDrawOnReserve)
        {
            return Reserve!.Spend(() => Call(verb, name, change));
        }
    }

    /// <summary>Calls the file system, and translates its errors.</summary>
    private T Call<T>(string verb, string name, Func<T> call)
    {
        try
        {
            return call();
        }
        catch (Exception exception) when (FileErrors.IsFileError(exception))
        {
            throw _health.Translate(verb, name, exception);
        }
    }
}
