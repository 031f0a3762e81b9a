using F2.Storage.Io;

namespace F2.Storage.Durability;

/// <summary>
/// The group-commit journal. Entries lie in the order of their versions, and one group at a time is committed. So
/// every write up to the last committed version is safe, and a crash can tear only the last group.
/// </summary>
/// <remarks>
/// Writers add entries to the open group of the <see cref="GroupQueue"/>. The <see cref="CommitLoop"/> takes that
/// group, seals it and gives it to the <see cref="ICommitTarget"/>. A lone write is committed at once, and the writes
/// that come meanwhile form the next group.
/// <para>
/// A group that cannot be written stalls the journal. Memory already has its writes, so the group is kept and tried
/// again, and new writes are refused meanwhile. No caller waits for more than two tries.
/// </para>
/// </remarks>
internal sealed class Journal : IAsyncDisposable
{
    private readonly Disk _disk;
    private readonly ICommitTarget _target;
    private readonly GroupQueue _groups;
    private readonly CommitLoop _loop;

    /// <param name="disk">The store's disk, which provides buffers and records whether the store has failed.</param>
    /// <param name="target">Where groups are committed. It must have none yet.</param>
    /// <param name="format">The store's journal format.</param>
    /// <param name="versions">The source of versions, which nobody else may draw from.</param>
    /// <param name="bufferBytes">The size of each of the two groups' buffers.</param>
    /// <param name="delay">How long a group that nobody waits for may stay open.</param>
    /// <param name="onFailure">Called with failures that might reach no caller.</param>
    public Journal(
        Disk disk,
        ICommitTarget target,
        JournalFormat format,
        VersionClock versions,
        int bufferBytes,
        TimeSpan delay,
        Action<Exception> onFailure
    )
    {
        _disk = disk;
        _target = target;
        _groups = new GroupQueue(disk, target, versions, bufferBytes, delay);
        _loop = new CommitLoop(disk, _groups, target, format, onFailure);
        _loop.Start();
    }

    /// <inheritdoc cref="CommitLoop.Committed"/>
    public Action<int, TimeSpan>? Committed
    {
        get => _loop.Committed;
        set => _loop.Committed = value;
    }

    /// <summary>The end of the last committed group. Every write before it has also been made in memory.</summary>
    public long DurableEnd => _groups.DurableEnd;

    /// <summary>The bytes that recovery would replay.</summary>
    public long Length => Math.Max(0, DurableEnd - _target.Begin);

    /// <summary>The number of committed groups that held writes.</summary>
    public long Commits => _groups.Commits;

    /// <summary>Whether every write whose call has completed is durable.</summary>
    public bool HoldsAllCompletedWrites => !_groups.HasDelay || _groups.DurableVersion >= _groups.LastReservedVersion();

    /// <summary>Whether the last group with writes in it has no group after it yet.</summary>
    public bool HasUnclosedGroup => _groups.HasUnclosedGroup;

    /// <summary>
    /// Takes the next version and a slot for its entry, if there is room in memory and in the target.
    /// </summary>
    public bool TryReserve(int entryBytes, out JournalSlot slot) => _groups.TryReserve(entryBytes, out slot);

    /// <summary>Waits until <see cref="TryReserve"/> is worth trying again, and fails if the disk is full.</summary>
    public Task WaitForRoomAsync(int entryBytes, CancellationToken cancellationToken) =>
        _groups.WaitForRoomAsync(entryBytes, cancellationToken);

    /// <summary>Makes a stalled journal try again. Returns why it is still stalled, or null if it is not.</summary>
    public Task<F2StorageException?> RetryAsync(CancellationToken cancellationToken) =>
        _groups.RetryAsync(cancellationToken);

    /// <summary>
    /// Returns a waiter that gives <paramref name="result"/> once a version is durable, or null if it already is.
    /// </summary>
    public CommitWaiter? WaitFor(long version, F2WriteResult result) => _groups.WaitFor(version, result);

    /// <summary>Waits until every write so far is durable.</summary>
    public async ValueTask FlushAsync()
    {
        try
        {
            var waiter = WaitFor(_groups.LastReservedVersion(), default);
            if (waiter is not null)
            {
                await new ValueTask(waiter, waiter.Token).ConfigureAwait(false);
            }
        }
        catch (F2StorageException doubt)
            when (_disk.Failure is null && doubt.InnerException is F2StorageException stall)
        {
            // This caller made no write that could be in doubt, so it gets the cause of the stall instead.
            throw stall.Copy();
        }
    }

    /// <summary>Commits what has been reserved, and stops.</summary>
    public async ValueTask DisposeAsync()
    {
        _groups.Close();
        await _loop.Stopped.ConfigureAwait(false);
        await _target.DisposeAsync().ConfigureAwait(false);
        _groups.Dispose();
    }
}
