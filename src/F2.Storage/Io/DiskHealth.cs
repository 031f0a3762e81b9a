namespace F2.Storage.Io;

/// <summary>
/// Remembers what has gone wrong with a store's disk: that it is full, that a file is damaged, or that the store has
/// failed. It also makes the errors that say so. A full disk can recover, but a failure is final.
/// </summary>
internal sealed class DiskHealth(IFileSystem files)
{
    private bool _isFull;
    private Exception? _failureCause;

    /// <summary>Whether the disk has refused something for lack of space, since <see cref="NoteRoom"/>.</summary>
    public bool IsFull => Volatile.Read(ref _isFull);

    /// <summary>Called when <see cref="IsFull"/> becomes true, on the thread whose call the disk refused.</summary>
    public Action? BecameFull { get; set; }

    /// <summary>The message of the last damage that was found in this run.</summary>
    public string? LastDamage { get; private set; }

    /// <summary>A new instance of the error that writers get once the store has failed, or null.</summary>
    public F2StorageException? Failure
    {
        get
        {
            var cause = Volatile.Read(ref _failureCause);
            if (cause is null)
            {
                return null;
            }

            return new F2StorageException(
                F2StorageError.StoreFailed,
                $"The store in '{files.DirectoryPath}' takes no more writes, because it cannot be sure to keep them. "
                    + $"Fix the cause, then open it again. {cause.Message}",
                cause.InnerException
            );
        }
    }

    /// <summary>Notes that the disk is no longer full.</summary>
    public void NoteRoom() => Volatile.Write(ref _isFull, false);

    /// <summary>Stops all further writing. Only the first cause is kept.</summary>
    public void Fail(Exception cause) => Interlocked.CompareExchange(ref _failureCause, cause, null);

    public void ThrowIfFailed()
    {
        if (Volatile.Read(ref _failureCause) is not null)
        {
            throw Failure!;
        }
    }

    /// <summary>Notes that a file is damaged, and returns the error to throw.</summary>
    public F2StorageException Damage(string name, long offset, string what)
    {
        var damage = F2StorageException.Damage(PathOf(name), offset, what);
        LastDamage = damage.Message;
        return damage;
    }

    /// <summary>Notes damage whose place in the files is not known, and returns the error to throw.</summary>
    public F2StorageException Damage(string what)
    {
        var damage = F2StorageException.Damage(files.DirectoryPath, what);
        LastDamage = damage.Message;
        return damage;
    }

    /// <summary>Turns an exception of the file system into the store's error, and notes if the disk is full.</summary>
    /// <param name="verb">What was tried, as in "Could not <c>verb</c> the file".</param>
    /// <param name="name">The file's name, or an empty string for the directory.</param>
    /// <param name="cause">What the file system threw.</param>
    public F2StorageException Translate(string verb, string name, Exception cause)
    {
        if (FileErrors.IsDiskFull(cause))
        {
            NoteFull();
            return new F2StorageException(
                F2StorageError.DiskFull,
                $"Could not {verb} '{PathOf(name)}': the disk is full. Free some space on it.",
                cause
            );
        }

        var advice = FileErrors.AdviceFor(cause, usualAdvice: "Check the disk and the file's permissions");
        return new F2StorageException(
            F2StorageError.IoFailure,
            $"Could not {verb} '{PathOf(name)}': {cause.Message.TrimEnd('.')}. {advice}.",
            cause
        );
    }

    private void NoteFull()
    {
        var wasFull = Interlocked.Exchange(ref _isFull, true);
        if (!wasFull)
        {
            BecameFull?.Invoke();
        }
    }

    private string PathOf(string name) => Path.Combine(files.DirectoryPath, name);
}
