using F2.Orleans.Messaging;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// Folds all partitions at intervals, or sooner if the backlog fills, and only then drops the groups that this covers.
/// It trims even when nothing was written, so that an idle session also notices a step that the database has lost.
/// </summary>
internal sealed class FoldLoop(
    Func<Task> foldAll,
    Steps steps,
    GroupCommit commits,
    Backlog backlog,
    SessionFate fate,
    SessionContext context
)
{
    private static readonly TimeSpan WaitForCommit = TimeSpan.FromMilliseconds(10);

    private readonly JournalVacuum _vacuum = new(context.Database, fate);
    private long _freedBytes;

    /// <summary>Ends only by an exception, and the session is then over.</summary>
    public async Task RunAsync()
    {
        try
        {
            while (true)
            {
                await WaitUntilDueAsync().ConfigureAwait(false);
                await FoldAndTrimAsync().ConfigureAwait(false);
            }
        }
        finally
        {
            fate.End(Ending.Stopped);
            await _vacuum.Running.ConfigureAwait(false);
        }
    }

    private async Task WaitUntilDueAsync()
    {
        var halfFull = backlog.NextHalfFull;
        if (!backlog.IsHalfFull)
        {
            await Signal.WaitAsync(halfFull, context.Times.FoldInterval, fate.Token).ConfigureAwait(false);
        }

        // The backlog may be full of writes that are not committed yet, and so cannot be folded yet.
        while (backlog.IsHalfFull && commits.Committed.Bytes == _freedBytes)
        {
            await Task.Delay(WaitForCommit, fate.Token).ConfigureAwait(false);
        }
    }

    private async Task FoldAndTrimAsync()
    {
        // A partition that is released after this has been folded, and one that is claimed has no entry up to here.
        var point = commits.Committed;
        await foldAll().ConfigureAwait(false);

        var bytes = point.Bytes - _freedBytes;
        await steps.TrimAsync(point.Position, bytes).ConfigureAwait(false);
        _freedBytes = point.Bytes;
        backlog.Free(bytes);
        _vacuum.NoteDropped(bytes);
    }
}
