using F2.Storage.Memory;
using F2.Storage.Threading;

namespace F2.Storage.Io;

/// <summary>
/// The engine's side of the file-system seam. Every failure leaves here as an <see cref="F2StorageException"/> that names
/// the file. A failed sync is final: the kernel may have dropped the data and would report the next sync as a success.
/// </summary>
/// <remarks>Members that are not asynchronous block, so pool threads call them through <see cref="RunAsync(Action)"/>.</remarks>
internal sealed class Disk(IFileSystem files, MemoryMeter memory) : IDisposable
{
    /// <summary>The unit of writing. No block is written again once it holds data that a caller relies on.</summary>
    public const int BlockBytes = 4096;

    private const int MaxFruitlessReads = 8;

    private readonly DedicatedThreads _threads = new("F2 writer", maxThreads: 4);
    private readonly IFileSpace? _space = files as IFileSpace;

    private bool _isFull;
    private Exception? _fatal;
    private long _reads;
    private long _bytesRead;
    private long _bytesWritten;

    public IFileSystem Files => files;

    public long Reads => Volatile.Read(ref _reads);

    public long BytesRead => Volatile.Read(ref _bytesRead);

    public long BytesWritten => Volatile.Read(ref _bytesWritten);

    /// <summary>Whether the disk has refused something for lack of space, since <see cref="NoteRoom"/>.</summary>
    public bool IsFull => Volatile.Read(ref _isFull);

    /// <summary>Is told, on the thread that was refused, when <see cref="IsFull"/> becomes true.</summary>
    public Action? BecameFull { get; set; }

    /// <summary>The space that a change draws on before it fails for lack of space.</summary>
    public DiskReserve? Reserve { get; set; }

    /// <summary>The last damage that was met in this run.</summary>
    public string? LastDamage { get; private set; }

    /// <summary>A new instance of the error that writers get once the store has failed, or null.</summary>
    public F2StorageException? Failure =>
        Volatile.Read(ref _fatal) is not { } cause
            ? null
            : new F2StorageException(
                F2StorageError.StoreFailed,
                $"The store in '{files.DirectoryPath}' takes no more writes, because it cannot be sure to keep them. "
                    + $"Fix the cause, then open it again. {cause.Message}",
                cause.InnerException
            );

    private bool CanDrawOnReserve => Reserve is { IsBusyOnThisThread: false };

    public Task RunAsync(Action call) => _threads.RunAsync(call);

    public Task<T> RunAsync<T>(Func<T> call) => _threads.RunAsync(call);

    public NativeBuffer NewWriteBuffer(int bytes) => new(memory, Align.Up(bytes, BlockBytes), BlockBytes);

    public NativeBuffer NewReadBuffer(int bytes) =>
        new(memory, Align.Up(bytes, files.ReadAlignment), files.ReadAlignment);

    public IReadOnlyList<string> List() => Call("list", "", files.List);

    public IFile Create(string name) => Change("create", name, () => files.Open(name, create: true));

    /// <summary>Opens a file that must exist, and must have at least this length.</summary>
    public IFile Open(string name, long minLength)
    {
        var file = Call("open", name, () => files.Open(name, create: false));
        try
        {
            return LengthOf(file) is var length && length >= minLength
                ? file
                : throw Damage(name, length, $"the file ends there, but should have {minLength} bytes");
        }
        catch
        {
            file.Dispose();
            throw;
        }
    }

    public long LengthOf(IFile file) => Call("measure", file.Name, () => file.Length);

    public void Delete(string name) => Change("delete", name, () => files.Delete(name));

    public void Delete(FileFamily family, Func<long, bool> which)
    {
        foreach (var number in family.NumbersIn(List()).Where(which))
        {
            Delete(family.NameOf(number));
        }
    }

    public void Rename(string from, string to) => Change("rename", from, () => files.Rename(from, to));

    /// <inheritdoc cref="IFileSpace.TryAllocate"/>
    public bool TryAllocate(string name, long bytes) =>
        Change("allocate", name, () => _space?.TryAllocate(name, bytes) ?? false);

    /// <inheritdoc cref="IFileSpace.TryDiscard"/>
    public bool TryDiscard(string name, long bytes) =>
        Change("free a part of", name, () => _space?.TryDiscard(name, bytes) ?? false);

    public void NoteRoom() => Volatile.Write(ref _isFull, false);

    /// <summary>Reads exactly <paramref name="length"/> bytes, which the file is known to have.</summary>
    public async ValueTask ReadAsync(IFile file, long offset, nint buffer, int length)
    {
        for (int done = 0, fruitless = 0; done < length; )
        {
            int read;
            try
            {
                read = await file.ReadAsync(offset + done, buffer + done, length - done).ConfigureAwait(false);
            }
            catch (Exception exception) when (IsFileError(exception))
            {
                throw Translate($"read offset {offset + done} of", file.Name, exception);
            }

            Interlocked.Increment(ref _reads);
            Interlocked.Add(ref _bytesRead, read);
            var whole = (int)Align.Down(read, files.ReadAlignment);
            fruitless = whole == 0 ? fruitless + 1 : 0;
            if (fruitless == MaxFruitlessReads)
            {
                throw Damage(file.Name, offset + done + read, "the file ends there, too early");
            }

            done += whole;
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
            WriteAgain(file, offset, data);
        }
        catch (Exception exception) when (IsFileError(exception))
        {
            throw Translate($"write offset {offset} of", file.Name, exception);
        }

        Interlocked.Add(ref _bytesWritten, data.Length);
    }

    public void Sync(IFile file) => Sync(file.Name, file, static file => file.Sync());

    /// <summary>
    /// Syncs a new file that nothing relies on yet. If the disk is full that is not final, because the caller then
    /// writes all of the file again.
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
            throw Translate("sync", file.Name, exception);
        }
        catch (Exception exception) when (IsFileError(exception))
        {
            Fail(Translate("sync", file.Name, exception));
            ThrowIfFailed();
        }
    }

    public void SyncDirectory() => Sync("", files, static files => files.SyncDirectory());

    /// <summary>Stops all further writing.</summary>
    public void Fail(Exception cause) => Interlocked.CompareExchange(ref _fatal, cause, null);

    public void ThrowIfFailed()
    {
        if (Volatile.Read(ref _fatal) is not null)
        {
            throw Failure!;
        }
    }

    public F2StorageException Damage(string name, long offset, string what)
    {
        var damage = F2StorageException.Damage(PathOf(name), offset, what);
        LastDamage = damage.Message;
        return damage;
    }

    public void Dispose()
    {
        files.Dispose();
        _threads.Dispose();
    }

    private static bool IsFileError(Exception exception) => exception is IOException or UnauthorizedAccessException;

    private void Sync<T>(string name, T target, Action<T> sync)
    {
        ThrowIfFailed();
        try
        {
            sync(target);
        }
        catch (Exception exception) when (IsFileError(exception))
        {
            Fail(Translate("sync", name, exception));
            ThrowIfFailed();
        }
    }

    private unsafe void WriteAgain(IFile file, long offset, ReadOnlySpan<byte> data)
    {
        fixed (byte* start = data)
        {
            var pointer = (nint)start;
            var length = data.Length;
            Change($"write offset {offset} of", file.Name, () => file.Write(offset, new((void*)pointer, length)));
        }
    }

    private void Change(string verb, string name, Action change) => Change(verb, name, () =>
        {
            change();
            return true;
        });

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

    private T Call<T>(string verb, string name, Func<T> call)
    {
        try
        {
            return call();
        }
        catch (FileNotFoundException) when (verb == "open")
        {
            throw Damage(name, 0, "the file is missing");
        }
        catch (Exception exception) when (IsFileError(exception))
        {
            throw Translate(verb, name, exception);
        }
    }

    private F2StorageException Translate(string verb, string name, Exception cause)
    {
        if (!FileErrors.IsDiskFull(cause))
        {
            var cure = FileErrors.IsOutOfDescriptors(cause)
                ? "Raise this process's limit on open files"
                : "Check the disk and the file's permissions";
            return new(
                F2StorageError.IoFailure,
                $"Could not {verb} '{PathOf(name)}': {cause.Message.TrimEnd('.')}. {cure}.",
                cause
            );
        }

        if (!Interlocked.Exchange(ref _isFull, true))
        {
            BecameFull?.Invoke();
        }

        return new(
            F2StorageError.DiskFull,
            $"Could not {verb} '{PathOf(name)}': the disk is full. Free some space on it.",
            cause
        );
    }

    private string PathOf(string name) => Path.Combine(files.DirectoryPath, name);
}
