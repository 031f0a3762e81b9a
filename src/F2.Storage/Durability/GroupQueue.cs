using F2.Storage.Io;

namespace F2.Storage.Durability;

/// <summary>
/// The journal's two groups and their waiters, under one lock. Writers fill the open group while the journal's thread
/// commits the other, and then the two are swapped. A version is drawn together with its slot, so entries lie in the
/// order of their versions.
/// </summary>
/// <remarks>
/// When writes pause, an empty group is committed after the last of them. Without a group after it, recovery would
/// take damage to that last group for a torn end.
/// </remarks>
internal sealed class GroupQueue : IDisposable
{
    /// <summary>How long writes must pause before the empty group is committed.</summary>
    private const int PauseMs = 100;

    /// <summary>How often a stalled group is tried again while nobody waits for it.</summary>
    private const int RetryMs = 1000;

    private readonly object _gate = new();
    private readonly Disk _disk;
    private readonly ICommitTarget _target;
    private readonly VersionClock _versions;
    private readonly long _delayMs;
    private JournalGroup _open;
    private JournalGroup _committing;
    private TaskCompletionSource? _changed;
    private volatile F2StorageException? _stall;
    private long _durableVersion;
    private long _durableEnd;
    private long _commits;
    private long _emptyGroupDueAt;
    private bool _hasUnclosedGroup;
    private bool _isThreadAsleep;
    private bool _isClosing;
    private bool _hasFailed;

    public GroupQueue(Disk disk, ICommitTarget target, VersionClock versions, int bufferBytes, TimeSpan delay)
    {
        _disk = disk;
        _target = target;
        _versions = versions;
        _delayMs = (long)delay.TotalMilliseconds;
        _open = new JournalGroup(disk, bufferBytes);
        _committing = new JournalGroup(disk, bufferBytes);
        _durableVersion = versions.Last;
        _durableEnd = target.Begin;
        _open.Reset(target.Begin);
    }

    public long DurableVersion => Volatile.Read(ref _durableVersion);

    public long DurableEnd => Volatile.Read(ref _durableEnd);

    public long Commits => Volatile.Read(ref _commits);

    public bool HasUnclosedGroup => Volatile.Read(ref _hasUnclosedGroup);

    /// <summary>Whether a group that nobody waits for stays open for a while.</summary>
    public bool HasDelay => _delayMs != 0;

    public bool IsStalled => _stall is not null;

    /// <summary>Whether a caller waits for a commit, or for the outcome of a retry.</summary>
    private bool IsAwaited => _changed is not null || _committing.Waiters is not null || _open.Waiters is not null;

    public long LastReservedVersion()
    {
        lock (_gate)
        {
            return Math.Max(_open.LastVersion, _committing.LastVersion);
        }
    }

    public bool TryReserve(int entryBytes, out JournalSlot slot)
    {
        lock (_gate)
        {
            ThrowIfEnded();
            var hasRoom = !_open.IsFull && !IsStalled && _target.Covers(_open.EndWith(entryBytes));
            if (!hasRoom)
            {
                slot = default;
                return false;
            }

            var wasEmpty = _open.IsEmpty;
            slot = _open.Reserve(entryBytes, _versions);
            if (wasEmpty || _open.IsHalfFull)
            {
                WakeThread();
            }

            return true;
        }
    }

    public Task WaitForRoomAsync(int entryBytes, CancellationToken cancellationToken)
    {
        long end;
        lock (_gate)
        {
            ThrowIfEnded();
            if (IsStalled)
            {
                return RetryOrThrowAsync(cancellationToken);
            }

            if (_open.IsFull)
            {
                return NextChange().WaitAsync(cancellationToken);
            }

            end = _open.EndWith(entryBytes);
        }

        return _target.WaitToCoverAsync(end, cancellationToken);
    }

    public async Task<F2StorageException?> RetryAsync(CancellationToken cancellationToken)
    {
        // The first try may have begun before this call, and failed for a cause that has passed.
        for (var tries = 0; tries < 2; tries++)
        {
            Task tried;
            lock (_gate)
            {
                if (!IsStalled || _hasFailed)
                {
                    return null;
                }

                tried = NextChange();
                WakeThread();
            }

            await tried.WaitAsync(cancellationToken).ConfigureAwait(false);
        }

        return _stall?.Copy();
    }

    public CommitWaiter? WaitFor(long version, F2WriteResult result)
    {
        if (version <= DurableVersion)
        {
            return null;
        }

        lock (_gate)
        {
            if (version <= _durableVersion)
            {
                return null;
            }

            if (_hasFailed)
            {
                var failed = CommitWaiter.Rent(result, next: null);
                CommitWaiter.CompleteAll(failed, ErrorForWaiter);
                return failed;
            }

            var group = version <= _committing.LastVersion ? _committing : _open;
            WakeThread();
            var waiter = CommitWaiter.Rent(result, next: group.Waiters);
            group.Waiters = waiter;
            return waiter;
        }
    }

    /// <summary>Refuses further writes. The journal's thread commits what is left, and then ends.</summary>
    public void Close()
    {
        lock (_gate)
        {
            _isClosing = true;
            WakeThread();
        }
    }

    /// <summary>
    /// For the journal's thread: blocks until the open group is due, swaps the groups and returns the one to commit.
    /// Returns null once the queue is closed and empty.
    /// </summary>
    public JournalGroup? TakeGroup()
    {
        if (!HasDelay)
        {
            GroupPace.Wait(_open, _committing);
        }

        lock (_gate)
        {
            var waitMs = MsUntilOpenGroupIsDue();
            while (waitMs != 0)
            {
                Sleep(waitMs);
                waitMs = MsUntilOpenGroupIsDue();
            }

            if (_open.IsEmpty && _isClosing)
            {
                return null;
            }

            var taken = _open;
            _open = _committing;
            _committing = taken;
            _open.Reset(taken.End);
            SignalChange();
            return taken;
        }
    }

    /// <summary>For the journal's thread: records that a group is durable, and releases its waiters.</summary>
    public void MarkDurable(JournalGroup group, long end)
    {
        CommitWaiter? waiters;
        lock (_gate)
        {
            Volatile.Write(ref _durableEnd, end);
            Volatile.Write(ref _durableVersion, Math.Max(_durableVersion, group.LastVersion));
            waiters = group.TakeWaiters();
            _hasUnclosedGroup = !group.IsEmpty;
            _emptyGroupDueAt = Environment.TickCount64 + PauseMs;
            if (!group.IsEmpty)
            {
                _commits++;
            }

            if (IsStalled)
            {
                _stall = null;
                SignalChange();
            }
        }

        CommitWaiter.Release(waiters);
    }

    /// <summary>
    /// For the journal's thread: fails the present waiters, and refuses writes until a retry succeeds.
    /// </summary>
    public void Stall(F2StorageException cause)
    {
        _stall = cause;
        FailWaiters(isFinal: false);
    }

    /// <summary>For the journal's thread: fails the present waiters, and all that come later.</summary>
    public void FailForGood() => FailWaiters(isFinal: true);

    /// <summary>
    /// For the journal's thread: blocks until a caller needs the stalled group, or the next retry is due. Returns
    /// whether the queue is closing.
    /// </summary>
    public bool WaitToRetry()
    {
        lock (_gate)
        {
            if (!IsAwaited && !_isClosing)
            {
                Sleep(RetryMs);
            }

            return _isClosing;
        }
    }

    public void Dispose()
    {
        _open.Dispose();
        _committing.Dispose();
    }

    private static int MsUntil(long tickCount) => (int)Math.Max(0, tickCount - Environment.TickCount64);

    private int MsUntilOpenGroupIsDue()
    {
        if (_isClosing)
        {
            return 0;
        }

        if (!_open.IsEmpty)
        {
            var isUrgent = _open.Waiters is not null || _open.IsHalfFull;
            return isUrgent ? 0 : MsUntil(_open.OpenedAt + _delayMs);
        }

        if (!_hasUnclosedGroup)
        {
            return Timeout.Infinite;
        }

        // The empty group needs room too. If it has none yet, look again later.
        return _target.Covers(_open.End) ? MsUntil(_emptyGroupDueAt) : PauseMs;
    }

    private void ThrowIfEnded()
    {
        ObjectDisposedException.ThrowIf(_isClosing, typeof(F2Store));
        _disk.ThrowIfFailed();
    }

    private async Task RetryOrThrowAsync(CancellationToken cancellationToken)
    {
        var stall = await RetryAsync(cancellationToken).ConfigureAwait(false);
        if (stall is not null)
        {
            throw stall;
        }
    }

    private void FailWaiters(bool isFinal)
    {
        CommitWaiter? older;
        CommitWaiter? newer;
        lock (_gate)
        {
            _hasFailed = isFinal;
            older = _committing.TakeWaiters();
            newer = _open.TakeWaiters();
            SignalChange();
        }

        CommitWaiter.CompleteAll(older, ErrorForWaiter);
        CommitWaiter.CompleteAll(newer, ErrorForWaiter);
    }

    private F2StorageException ErrorForWaiter() => _disk.Failure ?? InDoubt(_stall!);

    private F2StorageException InDoubt(F2StorageException stall) =>
        new(
            F2StorageError.StoreFailed,
            $"The store in '{_disk.Files.DirectoryPath}' could not make the last write of this key durable, so that "
                + "write may or may not have been made. The store keeps trying, and the write counts if that "
                + $"succeeds before the store is closed. {stall.Message}",
            stall
        );

    /// <summary>Completes when the groups are next swapped, a commit fails, or a stall ends.</summary>
    private Task NextChange()
    {
        _changed ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        return _changed.Task;
    }

    private void SignalChange()
    {
        _changed?.SetResult();
        _changed = null;
    }

    /// <summary>Gives up the lock until <see cref="WakeThread"/> is called or the time is over.</summary>
    private void Sleep(int timeoutMs)
    {
        _isThreadAsleep = true;
        Monitor.Wait(_gate, timeoutMs);
        _isThreadAsleep = false;
    }

    private void WakeThread()
    {
        if (_isThreadAsleep)
        {
            _isThreadAsleep = false;
            Monitor.Pulse(_gate);
        }
    }
}
