using System.Diagnostics.CodeAnalysis;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded.Backups;

/// <summary>
/// This store's part in a backup of the cluster. It copies, and commits only when it is told that the copies of all
/// stores fit together.
/// </summary>
internal sealed class BackupServer(OwnStore self, StateKeeper keeper, StoreHost host, NodeSettings settings)
    : IBackupCalls
{
    // An order that comes late must find its backup ended, and not start it again.
    private const int RememberedSessions = 64;

    private readonly OrderedDictionary<Guid, Session> _sessions = [];

    /// <summary>Longer than a caller that is still there can take between two orders, with its retries.</summary>
    private TimeSpan Patience => (2 * settings.OwnerWaitTimeout) + (8 * settings.CallTimeout);

    public async Task<BackupReport?> FollowAsync(BackupOrder order)
    {
        var session = SessionOf(order);

        // A backup whose caller has gone gives up its directory.
        session.Abandoned.CancelAfter(order.Step == BackupStep.Abandon ? TimeSpan.Zero : Patience);
        if (order.Step == BackupStep.Commit)
        {
            session.MayCommit.TrySetResult();
        }

        var report = session.Ended;
        if (order.Step == BackupStep.Stage && !session.Ended.IsCompleted)
        {
            report = Task.WhenAny(session.Ended, session.Staged.Task).Unwrap();
        }

        // Holding the reply for a moment keeps the caller from asking in a tight loop.
        Task waiting = report.WaitAsync(settings.Heartbeat / 4);
        await waiting.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return report.IsCompleted ? await report.ConfigureAwait(false) : null;
    }

    public Task AbandonAllAsync()
    {
        List<Task> endings = [];
        lock (_sessions)
        {
            foreach (var session in _sessions.Values)
            {
                endings.Add(session.Abandoned.CancelAsync());
                endings.Add(session.Ended);
            }
        }

        return Task.WhenAll(endings);
    }

    private Session SessionOf(BackupOrder order)
    {
        lock (_sessions)
        {
            if (_sessions.TryGetValue(order.Id, out var known))
            {
                return known;
            }

            while (_sessions.Count >= RememberedSessions && _sessions.GetAt(0).Value.Ended.IsCompleted)
            {
                _sessions.RemoveAt(0);
            }

            var session = new Session();
            if (order.Step == BackupStep.Stage && !self.HasLeft)
            {
                session.Ended = Task.Run(() => RunAsync(session, order.Directory));
            }
            else
            {
                var givenUp = new F2UnavailableException($"The backup of {settings.Location} was given up.");
                session.Ended = Task.FromResult(BackupReport.FailedWith(givenUp));
            }

            _sessions[order.Id] = session;
            return session;
        }
    }

    private async Task<BackupReport> RunAsync(Session session, string directory)
    {
        try
        {
            var path = settings.PathOf(Path.Combine(directory, self.Id.ToString()));
            using var backup = await host.OpenBackupAsync(path).ConfigureAwait(false);
            var staged = await StageAsync(backup, session.Abandoned.Token).ConfigureAwait(false);
            session.Staged.SetResult(staged);

            await session.MayCommit.Task.WaitAsync(session.Abandoned.Token).ConfigureAwait(false);
            var result = await backup.CommitAsync().ConfigureAwait(false);
            return staged with
            {
                Directory = result.Directory,
                CopiedBytes = result.CopiedBytes,
                TotalBytes = result.TotalBytes,
            };
        }
        catch (Exception exception) when (exception is IOException or ArgumentException)
        {
            return BackupReport.FailedWith(exception);
        }
        catch (Exception exception)
        {
            var message = $"The backup of {settings.Location} was given up: {exception.Message}";
            return BackupReport.FailedWith(new F2UnavailableException(message, exception));
        }
    }

    /// <summary>
    /// A partition is whole in the copy if it was served before the cut, and had not changed hands after it.
    /// </summary>
    private async Task<BackupReport> StageAsync(TwoStepBackup backup, CancellationToken cancellationToken)
    {
        var before = keeper.State;
        var served = before.Held(HoldingKind.Owned).Where(self.Serves).ToList();
        var after = LocalState.Empty;

        // Going through the keeper waits for an update that the cut may already hold.
        await backup.StageAsync(afterCut: () => keeper.UpdateAsync(NoteState), cancellationToken).ConfigureAwait(false);

        var epochs = Array.ConvertAll(after.Map?.Partitions ?? [], entry => entry.Epoch);
        var whole = served.Where(partition => after.Holdings[partition] == before.Holdings[partition]);
        return new BackupReport(epochs, [.. whole]);

        LocalState NoteState(LocalState state)
        {
            after = state;
            return state;
        }
    }

    [SuppressMessage(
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
