using System.Runtime.ExceptionServices;
using F2.Storage.Io;
using Microsoft.Win32.SafeHandles;

namespace F2.Storage.LocalFiles;

/// <summary>
/// One real file, for all who have it open. Its descriptor may be closed between calls, and is opened again on demand.
/// It is never closed under unsynced writes, because the system may report their failure to that descriptor alone.
/// </summary>
internal sealed class SharedFile(FileRecord record, DirectoryHandle directory, DescriptorCache cache, bool isDirect)
{
    // Guards the fields. It is never held during I/O, and is taken after the other two locks.
    private readonly Lock _gate = new();
    private readonly Lock _opening = new();
    private readonly Lock _syncing = new();
    private SafeFileHandle? _handle;

    // Users have the file open. Leases are the calls that are using its descriptor right now.
    private int _users;
    private int _leases;

    // The file may have lost its name, so a closed descriptor could not be opened again.
    private bool _isPinned;

    // Unless this is 0, the descriptor stays open until a write reaches this offset, and closes after the next sync.
    private long _pinnedUntilOffset;
    private bool _closesAfterSync;

    private ExceptionDispatchInfo? _earlySyncFailure;

    public FileRecord Record => record;

    // The cache reads these without the lock, to choose a file. The method that it then calls checks again.
    public long LastUsed { get; private set; }

    public bool HasUnsyncedWrites { get; private set; }

    /// <summary>Whether the descriptor may be closed now.</summary>
    public bool IsIdle => _leases == 0 && !HasUnsyncedWrites && !IsPinned;

    public bool IsInUse => Volatile.Read(ref _users) > 0;

    private bool IsPinned => _isPinned || _pinnedUntilOffset != 0;

    /// <summary>Opens the file for one more user. It blocks.</summary>
    /// <param name="create">Whether to create it if it is not there.</param>
    /// <param name="pinUntilOverwritten">Whether to keep the descriptor until the last block is written.</param>
    public void AddUser(bool create, bool pinUntilOverwritten)
    {
        lock (_gate)
        {
            _users++;
        }

        try
        {
            using var lease = Lease(create);
            if (pinUntilOverwritten)
            {
                var length = RandomAccess.GetLength(lease.Handle);
                lock (_gate)
                {
                    _pinnedUntilOffset = length;
                }
            }
        }
        catch
        {
            RemoveUser();
            throw;
        }
    }

    public void RemoveUser()
    {
        lock (_gate)
        {
            _users--;
        }

        CloseIfUnused();
    }

    /// <summary>Leases the descriptor, if there is one now.</summary>
    public FileLease? TryLease()
    {
        lock (_gate)
        {
            if (_handle is null)
            {
                return null;
            }

            _leases++;
            LastUsed = cache.Clock;
            return new FileLease(this, _handle);
        }
    }

    /// <summary>Leases the descriptor, and blocks to open one if need be.</summary>
    public FileLease Lease(bool create = false)
    {
        if (TryLease() is { } lease)
        {
            return lease;
        }

        cache.MakeRoom(files: 1);
        lock (_opening)
        {
            return TryLease() ?? Open(create);
        }
    }

    public void EndLease()
    {
        lock (_gate)
        {
            _leases--;
            if (_users > 0)
            {
                return;
            }
        }

        CloseIfUnused();
    }

    /// <summary>Keeps the descriptor for the present users, because the file is about to lose its name.</summary>
    public void Pin()
    {
        using var lease = Lease();
        lock (_gate)
        {
            _isPinned = true;
        }
    }

    public void Write(long offset, ReadOnlySpan<byte> data)
    {
        using var lease = Lease();
        try
        {
            RandomAccess.Write(lease.Handle, data, offset);
        }
        finally
        {
            // Set after the write. A sync that starts during the write clears the flag, but may not cover the write.
            lock (_gate)
            {
                HasUnsyncedWrites = true;
            }
        }

        record.NoteWrite(offset, data);
        lock (_gate)
        {
            if (_pinnedUntilOffset > 0 && offset + data.Length >= _pinnedUntilOffset)
            {
                _pinnedUntilOffset = 0;
                _closesAfterSync = true;
            }
        }
    }

    /// <summary>Syncs all earlier writes. It needs no new descriptor: a file that has none was synced.</summary>
    public void Sync()
    {
        lock (_syncing)
        {
            var earlyFailure = Interlocked.Exchange(ref _earlySyncFailure, null);
            earlyFailure?.Throw();
            SyncIfOpen();
        }

        CloseIf(static file => file._closesAfterSync && file.IsIdle);
    }

    /// <summary>
    /// Syncs so that the descriptor can be closed. If that fails, the next <see cref="Sync"/> throws the error.
    /// </summary>
    public void SyncEarly()
    {
        lock (_syncing)
        {
            try
            {
                SyncIfOpen();
            }
            catch (Exception exception) when (FileErrors.IsFileError(exception))
            {
                _earlySyncFailure ??= ExceptionDispatchInfo.Capture(exception);
            }
        }
    }

    public void CloseIfIdle() => CloseIf(static file => file.IsIdle);

    private void CloseIfUnused() => CloseIf(static file => file._users == 0 && file._leases == 0);

    private void SyncIfOpen()
    {
        using var lease = TryLease();
        if (lease is null)
        {
            return;
        }

        lock (_gate)
        {
            HasUnsyncedWrites = false;
        }

        directory.SyncFile(lease.Value.Handle);
    }

    private FileLease Open(bool create)
    {
        var handle = directory.OpenFile(record.Name, create);
        try
        {
            record.NoteOpened(handle);
        }
        catch
        {
            handle.Dispose();
            throw;
        }

        if (isDirect)
        {
            // If this fails, the file still works, through the page cache.
            _ = DirectIo.TryEnable(handle);
        }

        lock (_gate)
        {
            _handle = handle;
            _leases++;
            cache.Add(this);
            LastUsed = cache.Clock;
            return new FileLease(this, handle);
        }
    }

    private void CloseIf(Func<SharedFile, bool> condition)
    {
        SafeFileHandle handle;
        lock (_gate)
        {
            if (_handle is null || !condition(this))
            {
                return;
            }

            handle = _handle;
            _handle = null;
            _isPinned = false;
            _pinnedUntilOffset = 0;
            _closesAfterSync = false;
            HasUnsyncedWrites = false;
            cache.Remove(this);
        }

        record.NoteClosing(handle);
        handle.Dispose();
    }
}
