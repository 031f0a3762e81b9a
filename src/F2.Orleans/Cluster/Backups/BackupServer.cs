using F2.Orleans.Cluster.State;

namespace F2.Orleans.Cluster.Backups;

internal enum BackupStep
{
    Stage,
    Commit,
    Abandon,
}

/// <summary>One step of one backup. It is sent again and again until its report comes.</summary>
[GenerateSerializer, Immutable, Alias("f2.backup")]
internal sealed record BackupOrder(Guid Id, string Directory, BackupStep Step);

/// <param name="Epochs">For each partition, the epoch that the backup's map has at most.</param>
/// <param name="Whole">The partitions of which the backup holds all records, at those epochs.</param>
/// <param name="Directory">Where it is, once it is committed.</param>
/// <param name="CopiedBytes">What was new in it.</param>
/// <param name="TotalBytes">Its size.</param>
/// <param name="Failure">What ended it, if anything did.</param>
[GenerateSerializer, Immutable, Alias("f2.backup-report")]
internal sealed record BackupReport(
    long[] Epochs,
    int[] Whole,
    string Directory = "",
    long CopiedBytes = 0,
    long TotalBytes = 0,
    Exception? Failure = null
);

/// <summary>This store's part in a backup of the cluster: it copies, and commits only when told that all the stores' copies fit together.</summary>
internal sealed class BackupServer(Node node)
{
    // An order that comes late must find its backup ended, and not start it again.
    private const int Remembered = 64;

    private readonly OrderedDictionary<Guid, Session> _sessions = [];

    /// <summary>Returns null while the step is under way.</summary>
    public async Task<BackupReport?> AnswerAsync(BackupOrder order)
    {
        var session = SessionOf(order);

        // A backup whose caller has gone gives up its directory.
        session.Abandoned.CancelAfter(
            order.Step == BackupStep.Abandon
                ? TimeSpan.Zero
                : (2 * node.Settings.OwnerWaitTimeout) + (8 * node.Settings.CallTimeout)
        );
        if (order.Step == BackupStep.Commit)
        {
            session.MayCommit.TrySetResult();
        }

        var report =
            order.Step == BackupStep.Stage && !session.Ended.IsCompleted
                ? Task.WhenAny(session.Ended, session.Staged.Task).Unwrap()
                : session.Ended;
        await ((Task)report)
            .WaitAsync(node.Settings.Heartbeat / 4)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return report.IsCompleted ? await report.ConfigureAwait(false) : null;
    }

    public Task AbandonAllAsync()
    {
        lock (_sessions)
        {
            return Task.WhenAll(
                _sessions.Values.SelectMany(session => new[] { session.Abandoned.CancelAsync(), session.Ended })
            );
        }
    }

    private static BackupReport Failed(Exception failure) => new([], [], Failure: failure);

    private Session SessionOf(BackupOrder order)
    {
        lock (_sessions)
        {
            if (!_sessions.TryGetValue(order.Id, out var session))
            {
                while (_sessions.Count >= Remembered && _sessions.GetAt(0).Value.Ended.IsCompleted)
                {
                    _sessions.RemoveAt(0);
                }

                _sessions[order.Id] = session = new Session();
                session.Ended =
                    order.Step == BackupStep.Stage && !node.HasLeft
                        ? Task.Run(() => RunAsync(session, order.Directory))
                        : Task.FromResult(
                            Failed(new F2UnavailableException($"The backup of {node.Settings.Location} was given up."))
                        );
            }

            return session;
        }
    }

    private async Task<BackupReport> RunAsync(Session session, string directory)
    {
        try
        {
            using var backup = await node
                .Store.Engine.Backup.OpenAsync(node.Settings.PathOf(Path.Combine(directory, node.Id.ToString())))
                .ConfigureAwait(false);
            var (before, after, served) = (
                node.Keeper.State,
                LocalState.Empty,
                node.Keeper.State.Held(HoldingKind.Owned).Where(node.Serves).ToList()
            );
            await node
                .Store.Engine.Backup.StageAsync(
                    backup,
                    () => node.Keeper.UpdateAsync(state => after = state),
                    session.Abandoned.Token
                )
                .ConfigureAwait(false);
            var staged = new BackupReport(
                Array.ConvertAll(after.Map?.Partitions ?? [], entry => entry.Epoch),
                [.. served.Where(partition => after.Holdings[partition] == before.Holdings[partition])]
            );
            session.Staged.SetResult(staged);

            await session.MayCommit.Task.WaitAsync(session.Abandoned.Token).ConfigureAwait(false);
            var result = await node.Store.Engine.Backup.CommitAsync(backup).ConfigureAwait(false);
            return staged with
            {
                Directory = result.Directory,
                CopiedBytes = result.CopiedBytes,
                TotalBytes = result.TotalBytes,
            };
        }
        catch (Exception exception)
        {
            return Failed(
                exception is IOException or ArgumentException
                    ? exception
                    : new F2UnavailableException(
                        $"The backup of {node.Settings.Location} was given up: {exception.Message}",
                        exception
                    )
            );
        }
    }

    [System.Diagnostics.CodeAnalysis.SuppressMessage(
        "Design",
        "CA1001",
        Justification = "The source's timer ends when it fires, which it always does."
    )]
    private sealed class Session
    {
        public CancellationTokenSource Abandoned { get; } = new();

        public TaskCompletionSource<BackupReport> Staged { get; } =
            new(TaskCreationOptions.RunContinuationsAsynchronously);

        public TaskCompletionSource MayCommit { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);

        public Task<BackupReport> Ended { get; set; } = null!;
    }
}
