using System.Runtime.InteropServices;
using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Rows;

namespace F2.Orleans.PostgreSql.Sessions;

internal enum CommitResult
{
    Committed,

    /// <summary>The session ended before the group was sent.</summary>
    NotSent,

    /// <summary>The session ended after the group was sent, so only the partitions' next owners can tell.</summary>
    InDoubt,
}

/// <summary>The changes of one commit. It has the turn of each of their keys until it ends.</summary>
internal sealed class Group
{
    public static readonly TimeSpan UsualTime = TimeSpan.FromSeconds(1);

    private readonly TaskCompletionSource<CommitResult> _ended = new(
        TaskCreationOptions.RunContinuationsAsynchronously
    );

    private readonly List<Entry> _entries = [];
    private readonly List<Tenure> _tenures = [];

    public Group() => EndedOrLate = Signal.WaitAsync(Ended, UsualTime, CancellationToken.None);

    public ReadOnlySpan<Entry> Entries => CollectionsMarshal.AsSpan(_entries);

    /// <summary>What the changes have reserved of the <see cref="Backlog"/>.</summary>
    public long Bytes { get; private set; }

    public Task<CommitResult> Ended => _ended.Task;

    /// <summary>
    /// Completes at its end, or <see cref="UsualTime"/> after it was opened. Its callers share this timer.
    /// </summary>
    public Task EndedOrLate { get; }

    public void Add(Tenure tenure, Entry entry)
    {
        _entries.Add(entry);
        _tenures.Add(tenure);
        Bytes += Backlog.BytesOf(entry.Key, entry.Value);
    }

    /// <summary>Hands the changes of a committed group to their partitions, for the next fold.</summary>
    public void MarkUnfolded()
    {
        for (var i = 0; i < _entries.Count; i++)
        {
            _tenures[i].Unfolded.Add(_entries[i]);
        }
    }

    /// <summary>The cache has the changes already, so unless they are committed, the session must be over.</summary>
    public void End(CommitResult result)
    {
        for (var i = 0; i < _entries.Count; i++)
        {
            _tenures[i].Turns.End(_entries[i].Key);
        }

        _ended.SetResult(result);
    }
}
