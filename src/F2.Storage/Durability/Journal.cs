using System.Diagnostics;
using F2.Storage.Io;

namespace F2.Storage.Durability;

/// <summary>
/// The group-commit journal. Entries lie in the order of the versions drawn for them, and one group at a time is written and synced,
/// so everything up to <see cref="DurableVersion"/> is safe, and a crash can tear only the last group.
/// </summary>
/// <remarks>
/// A lone write is synced at once. Writes that come meanwhile form the next group. When writes pause, an empty group follows
/// the last of them, so that damage to that one is not taken for a torn end.
/// <para>
/// A group that cannot be written stalls the journal. Memory already has its writes, so it is kept and tried again,
/// and new writes are refused meanwhile. Nobody waits for more than a try or two.
/// </para>
/// </remarks>
internal sealed class Journal : IAsyncDisposable
{
    private const int PauseMs = 100;
    private const int RetryMs = 1000;

    private readonly object _gate = new();
    private readonly Disk _disk;
    private readonly JournalSpace _space;
    private readonly JournalFormat _format;
    private readonly VersionClock _versions;
    private readonly long _delayMs;
    private readonly TaskCompletionSource _stopped = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private JournalGroup _open;
    private JournalGroup _syncing;
    private TaskCompletionSource? _swapped;
    private volatile F2StorageException? _stall;
    private long _durableVersion;
    private long _durableEnd;
    private long _commits;
    private long _closeAt;
    private bool _hasUnclosedGroup;
    private bool _sleeping;
    private bool _closing;
    private bool _failed;

    /// <param name="disk">The store's disk.</param>
    /// <param name="space">The journal's files, with nothing written yet.</param>
    /// <param name="format">The store's journal format.</param>
    /// <param name="versions">The source of versions, which nobody else may draw from.</param>
    /// <param name="bufferBytes">The size of each of the two buffers.</param>
    /// <param name="delay">How long a group that nobody waits for may stay open.</param>
    public Journal(
        Disk disk,
        JournalSpace space,
        JournalFormat format,
        VersionClock versions,
        int bufferBytes,
        TimeSpan delay
    )
    {
        (_disk, _space, _format, _versions, _delayMs) = (disk, space, format, versions, (long)delay.TotalMilliseconds);
        (_open, _syncing) = (new JournalGroup(disk, bufferBytes), new JournalGroup(disk, bufferBytes));
        (_durableVersion, _durableEnd) = (versions.Last, space.Begin);
        _open.Reset(space.Begin);
        new Thread(Work) { IsBackground = true, Name = "F2 journal" }.UnsafeStart();
    }

    public JournalSpace Space => _space;

    /// <summary>Is told, on the journal's thread, how many writes each commit held and how long the disk took.</summary>
    public Action<int, TimeSpan>? Committed { get; set; }

    /// <summary>Is told of failures that no caller may hear of.</summary>
    public Action<Exception>? OnFailure { get; init; }

    public long DurableVersion => Volatile.Read(ref _durableVersion);

    /// <summary>The end of the last synced group. Every write before it has also been made in memory.</summary>
    public long DurableEnd => Volatile.Read(ref _durableEnd);

    public long Length => Math.Max(0, DurableEnd - _space.Begin);

    public long Commits => Volatile.Read(ref _commits);

    /// <summary>Whether no write that its caller was told had completed is still waiting for a sync.</summary>
    public bool HoldsAllCompletedWrites => _delayMs == 0 || DurableVersion >= LastReservedVersion();

    /// <summary>Whether the last group with writes in it has no group after it yet.</summary>
    public bool HasUnclosedGroup => Volatile.Read(ref _hasUnclosedGroup);

    /// <summary>Takes the next version and a place for its entry, if there is room in memory and on disk.</summary>
    public bool TryReserve(int entryBytes, out JournalSlot slot)
    {
        lock (_gate)
        {
            ThrowIfEnded();
            if (_open.IsFull || _stall is not null || !_space.Covers(_open.EndWith(entryBytes)))
            {
                slot = default;
                return false;
            }

            var wasEmpty = _open.IsEmpty;
            slot = _open.Reserve(entryBytes, _versions);
            if (wasEmpty || _open.IsHalfFull)
            {
                Wake();
            }

            return true;
        }
    }

    /// <summary>Waits until <see cref="TryReserve"/> is worth trying again, and fails if the disk is full.</summary>
    public Task WaitForRoomAsync(int entryBytes, CancellationToken cancellationToken)
    {
        long end;
        lock (_gate)
        {
            ThrowIfEnded();
            if (_stall is not null)
            {
                return RetryOrThrowAsync(cancellationToken);
            }

            if (_open.IsFull)
            {
                return NextSwap().WaitAsync(cancellationToken);
            }

            end = _open.EndWith(entryBytes);
        }

        return _space.WaitToCoverAsync(end, cancellationToken);
    }

    /// <summary>Has a stalled journal try again. Returns why it is still stalled, or null if it is not.</summary>
    public async Task<F2StorageException?> RetryAsync(CancellationToken cancellationToken)
    {
        // The first try may have begun before this call, and failed for a cause that has passed.
        for (var tries = 0; tries < 2; tries++)
        {
            Task tried;
            lock (_gate)
            {
                if (_stall is null || _failed)
                {
                    return null;
                }

                tried = NextSwap();
                Wake();
            }

            await tried.WaitAsync(cancellationToken).ConfigureAwait(false);
        }

        return _stall?.Copy();
    }

    /// <summary>Returns a waiter that gives <paramref name="result"/> once a version is durable, or null if it already is.</summary>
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

            if (_failed)
            {
                var failed = CommitWaiter.Rent(result, null);
                CommitWaiter.CompleteAll(failed, Failure);
                return failed;
            }

            var group = version <= _syncing.LastVersion ? _syncing : _open;
            Wake();
            return group.Waiters = CommitWaiter.Rent(result, group.Waiters);
        }
    }

    /// <summary>Waits until every write so far is durable.</summary>
    public async ValueTask FlushAsync()
    {
        try
        {
            if (WaitFor(LastReservedVersion(), default) is { } waiter)
            {
                await new ValueTask(waiter, waiter.Token).ConfigureAwait(false);
            }
        }
        catch (F2StorageException doubt)
            when (_disk.Failure is null && doubt.InnerException is F2StorageException stall)
        {
            // This caller has no write that could be in doubt.
            throw stall.Copy();
        }
    }

    /// <summary>Syncs what has been reserved, and stops.</summary>
    public async ValueTask DisposeAsync()
    {
        lock (_gate)
        {
            _closing = true;
            Wake();
        }

        await _stopped.Task.ConfigureAwait(false);
        await _space.DisposeAsync().ConfigureAwait(false);
        _open.Dispose();
        _syncing.Dispose();
    }

    private static int TimeUntil(long tickCount) => (int)Math.Max(0, tickCount - Environment.TickCount64);

    private F2StorageException Failure() => _disk.Failure ?? InDoubt(_stall!);

    private F2StorageException InDoubt(F2StorageException stall) =>
        new(
            F2StorageError.StoreFailed,
            $"The store in '{_disk.Files.DirectoryPath}' could not make the last write of this key durable, so that "
                + "write may or may not have been made. The store keeps trying, and the write counts if that succeeds before "
                + $"the store is closed. {stall.Message}",
            stall
        );

    private async Task RetryOrThrowAsync(CancellationToken cancellationToken)
    {
        if (await RetryAsync(cancellationToken).ConfigureAwait(false) is { } stall)
        {
            throw stall;
        }
    }

    /// <summary>Ends when the groups are swapped, and when a try to write one ends a stall or fails.</summary>
    private Task NextSwap() => (_swapped ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;

    private long LastReservedVersion()
    {
        lock (_gate)
        {
            return Math.Max(_open.LastVersion, _syncing.LastVersion);
        }
    }

    private void ThrowIfEnded()
    {
        ObjectDisposedException.ThrowIf(_closing, typeof(F2Store));
        _disk.ThrowIfFailed();
    }

    private void Wake()
    {
        if (_sleeping)
        {
            _sleeping = false;
            Monitor.Pulse(_gate);
        }
    }

    private void Work()
    {
        try
        {
            while (TakeGroup() is { } group)
            {
                if (!TryCommit(group))
                {
                    FailWaiters(isFinal: true);
                    break;
                }
            }
        }
        catch (Exception exception)
        {
            // Memory already has these writes, so the journal cannot go on without them.
            _disk.Fail(exception);
            FailWaiters(isFinal: true);
        }

        _stopped.SetResult();
    }

    private JournalGroup? TakeGroup()
    {
        if (_delayMs == 0)
        {
            GroupPace.Wait(_open, _syncing);
        }

        lock (_gate)
        {
            for (var wait = TimeToWait(); wait != 0; wait = TimeToWait())
            {
                _sleeping = true;
                Monitor.Wait(_gate, wait);
                _sleeping = false;
            }

            if (_open.IsEmpty && _closing)
            {
                return null;
            }

            (_open, _syncing) = (_syncing, _open);
            _open.Reset(_syncing.EndWith(0));
            SignalSwap();
            return _syncing;
        }
    }

    private int TimeToWait() =>
        _closing ? 0
        : _open.IsEmpty
            ? (
                !_hasUnclosedGroup ? Timeout.Infinite
                : _space.Covers(_open.EndWith(0)) ? TimeUntil(_closeAt)
                : PauseMs
            )
        : _open.Waiters is not null || _open.IsHalfFull ? 0
        : TimeUntil(_open.OpenedAt + _delayMs);

    /// <summary>Returns false if the journal was closed while it was stalled.</summary>
    private bool TryCommit(JournalGroup group)
    {
        var end = group.EndWith(0);
        _space.KeepAheadOf(end);
        var blocks = group.Seal(_format);
        var start = Stopwatch.GetTimestamp();
        for (var isLastTry = false; !TryWrite(group.Address, blocks); start = Stopwatch.GetTimestamp())
        {
            if (isLastTry)
            {
                return false;
            }

            isLastTry = WaitToRetry();
        }

        _space.Segments.Sync();
        var duration = Stopwatch.GetElapsedTime(start);
        group.DropOverflow();

        CommitWaiter? waiters;
        lock (_gate)
        {
            Volatile.Write(ref _durableEnd, end);
            Volatile.Write(ref _durableVersion, Math.Max(_durableVersion, group.LastVersion));
            (waiters, group.Waiters) = (group.Waiters, null);
            (_hasUnclosedGroup, _closeAt) = (!group.IsEmpty, Environment.TickCount64 + PauseMs);
            _commits += group.IsEmpty ? 0 : 1;
            if (_stall is not null)
            {
                _stall = null;
                SignalSwap();
            }
        }

        CommitWaiter.Release(waiters);
        if (!group.IsEmpty)
        {
            Announce(group.Entries, duration);
        }

        return true;
    }

    /// <summary>Writing the same blocks again is safe: nothing in them has been acknowledged as durable.</summary>
    private bool TryWrite(long address, ReadOnlySpan<byte> blocks)
    {
        try
        {
            _space.Segments.Write(address, blocks);
            return true;
        }
        catch (F2StorageException exception) when (_disk.Failure is null)
        {
            if (_stall is null)
            {
                OnFailure?.Invoke(exception);
            }

            _stall = exception;
            FailWaiters(isFinal: false);
            return false;
        }
    }

    /// <summary>Waits until someone needs the stalled group, or for a while. Returns whether it is closing.</summary>
    private bool WaitToRetry()
    {
        lock (_gate)
        {
            var isAwaited = _swapped is not null || _syncing.Waiters is not null || _open.Waiters is not null;
            if (!isAwaited && !_closing)
            {
                _sleeping = true;
                Monitor.Wait(_gate, RetryMs);
                _sleeping = false;
            }

            return _closing;
        }
    }

    private void Announce(int writes, TimeSpan duration)
    {
        try
        {
            Committed?.Invoke(writes, duration);
        }
        catch (Exception exception)
        {
            // This runs the listeners of the store's metrics, whose faults must not end the journal.
            OnFailure?.Invoke(exception);
        }
    }

    private void FailWaiters(bool isFinal)
    {
        CommitWaiter? older,
            newer;
        lock (_gate)
        {
            _failed = isFinal;
            (older, newer, _syncing.Waiters, _open.Waiters) = (_syncing.Waiters, _open.Waiters, null, null);
            SignalSwap();
        }

        CommitWaiter.CompleteAll(older, Failure);
        CommitWaiter.CompleteAll(newer, Failure);
    }

    private void SignalSwap()
    {
        _swapped?.SetResult();
        _swapped = null;
    }
}
