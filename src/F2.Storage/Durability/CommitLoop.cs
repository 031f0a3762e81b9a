using System.Diagnostics;
using F2.Storage.Io;

namespace F2.Storage.Durability;

/// <summary>
/// The journal's thread. It takes one group at a time from the queue, and takes no other until the target has made
/// that group durable.
/// </summary>
internal sealed class CommitLoop(
    Disk disk,
    GroupQueue groups,
    ICommitTarget target,
    JournalFormat format,
    Action<Exception> onFailure
)
{
    private readonly TaskCompletionSource _stopped = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Called on the journal's thread after each commit, with its number of writes and its duration.</summary>
    public Action<int, TimeSpan>? Committed { get; set; }

    /// <summary>Completes when the thread ends, because the queue is closed or the store has failed.</summary>
    public Task Stopped => _stopped.Task;

    public void Start() => new Thread(Run) { IsBackground = true, Name = "F2 journal" }.UnsafeStart();

    private void Run()
    {
        try
        {
            while (groups.TakeGroup() is { } group)
            {
                if (!TryCommit(group))
                {
                    groups.FailForGood();
                    break;
                }
            }
        }
        catch (Exception exception)
        {
            // Memory already has these writes, so the journal cannot go on without them.
            disk.Fail(exception);
            groups.FailForGood();
        }

        _stopped.SetResult();
    }

    /// <summary>Commits a group, with as many tries as it takes. Returns false if the journal closes first.</summary>
    private bool TryCommit(JournalGroup group)
    {
        var end = group.End;
        target.KeepAheadOf(end);
        var blocks = group.Seal(format);

        var isLastTry = false;
        var startedAt = Stopwatch.GetTimestamp();
        while (target.TryCommit(group.Address, blocks) is { } failure)
        {
            Stall(failure);
            if (isLastTry)
            {
                return false;
            }

            isLastTry = groups.WaitToRetry();
            startedAt = Stopwatch.GetTimestamp();
        }

        var duration = Stopwatch.GetElapsedTime(startedAt);
        group.DropOverflow();
        groups.MarkDurable(group, end);
        if (!group.IsEmpty)
        {
            Announce(group.Entries, duration);
        }

        return true;
    }

    private void Stall(F2StorageException failure)
    {
        // Only the first failure of a stall is reported.
        if (!groups.IsStalled)
        {
            onFailure(failure);
        }

        groups.Stall(failure);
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
            onFailure(exception);
        }
    }
}
