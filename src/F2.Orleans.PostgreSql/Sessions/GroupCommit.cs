using System.Diagnostics;
using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Rows;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>How far a session has committed.</summary>
/// <param name="Position">Every group up to here is committed, and its changes are with their partitions.</param>
/// <param name="Bytes">What all those groups had reserved of the <see cref="Backlog"/>.</param>
internal sealed record CommitPoint(long Position, long Bytes);

/// <summary>
/// Commits a session's changes, one group at a time. A lone change goes at once, and those that come meanwhile form the
/// next group. A group is sent again, at the same position, until the database accepts or refuses it. Each commit
/// renews the lease, and an idle session commits empty groups for that.
/// </summary>
internal sealed class GroupCommit(
    Guid session,
    SessionFate fate,
    Lease lease,
    Versions versions,
    SessionContext context
)
{
    // A larger group would take long enough to put the lease at risk.
    private const int MaxGroupBytes = 4 << 20;

    private static readonly string Sql = Statement.Call("commit_group", arguments: 4);

    private readonly Lock _gate = new();
    private readonly Queue<Group> _waiting = new();
    private Group? _open;
    private TaskCompletionSource? _idle;
    private bool _hasEnded;
    private volatile CommitPoint _committed = new(Position: 0, Bytes: 0);

    public CommitPoint Committed => _committed;

    /// <summary>Takes over a change that is made in the cache, together with its key's turn.</summary>
    /// <returns>The group that it has joined.</returns>
    public Group Add(Tenure tenure, Entry entry)
    {
        lock (_gate)
        {
            if (_hasEnded)
            {
                var refused = new Group();
                refused.Add(tenure, entry);
                refused.End(CommitResult.NotSent);
                return refused;
            }

            if (_open is null || _open.Bytes >= MaxGroupBytes)
            {
                _open = new Group();
                _waiting.Enqueue(_open);
            }

            _open.Add(tenure, entry);
            _idle?.SetResult();
            _idle = null;
            return _open;
        }
    }

    /// <summary>Ends only by an exception, and the session is then over.</summary>
    public async Task RunAsync()
    {
        Group? sent = null;
        var lane = new Lane(context.Database);
        try
        {
            while (true)
            {
                sent = await NextGroupAsync().ConfigureAwait(false);
                await CommitAsync(lane, sent).ConfigureAwait(false);
                sent.End(CommitResult.Committed);
                sent = null;
            }
        }
        finally
        {
            fate.End(Ending.Stopped);
            sent?.End(CommitResult.InDoubt);
            EndWaitingGroups();
            await lane.DisposeAsync().ConfigureAwait(false);
        }
    }

    /// <summary>Gives an empty group if no change comes before a heartbeat is due.</summary>
    private async ValueTask<Group> NextGroupAsync()
    {
        var heartbeatAt = Math.Max(0, SiloClock.After(context.Times.Heartbeat, lease.RenewedAt));
        await Waits.UntilAsync(WhenGroupWaits(), heartbeatAt, fate.Token).ConfigureAwait(false);
        fate.Token.ThrowIfCancellationRequested();
        lock (_gate)
        {
            _waiting.TryDequeue(out var group);
            if (group == _open)
            {
                _open = null;
            }

            return group ?? new Group();
        }
    }

    private Task WhenGroupWaits()
    {
        lock (_gate)
        {
            if (_waiting.Count > 0)
            {
                return Task.CompletedTask;
            }

            _idle ??= new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            return _idle.Task;
        }
    }

    private async Task CommitAsync(Lane lane, Group group)
    {
        var position = _committed.Position + 1;
        var sentAt = SiloClock.Now;
        var startedAt = Stopwatch.GetTimestamp();
        var verdict = await lane.RunUntilAnsweredAsync(StatementFor(group, position), fate.Token).ConfigureAwait(false);
        fate.EndUnlessAccepted(verdict);

        // A fold that sees the new position must also find the changes.
        group.MarkUnfolded();
        _committed = new CommitPoint(position, _committed.Bytes + group.Bytes);

        var hadLapsed = !lease.IsHeld;
        lease.Renew(sentAt);
        if (hadLapsed)
        {
            context.News.Announce();
        }

        if (!group.Entries.IsEmpty)
        {
            context.Metrics.RecordCommit(group.Entries.Length, Stopwatch.GetElapsedTime(startedAt));
        }
    }

    private Statement<string> StatementFor(Group group, long position)
    {
        var entries = group.Entries.IsEmpty ? null : GroupFormat.Write(group.Entries);
        return Statement.Value<string>("commit", Sql, session, position, versions.Last, entries) with
        {
            ExtraTime = Statement.TimeFor(group.Bytes),
            IsUrgent = true,
            IsFrequent = entries is not null,
        };
    }

    private void EndWaitingGroups()
    {
        lock (_gate)
        {
            _hasEnded = true;
            while (_waiting.TryDequeue(out var group))
            {
                group.End(CommitResult.NotSent);
            }
        }
    }
}
