using F2.Orleans.Logging;
using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Sessions;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>
/// Does the work that changes who owns what, whenever there is news and at intervals. Each kind of work has a loop of
/// its own, so that a long takeover never prolongs a planned move.
/// </summary>
internal sealed class Steward(
    Standing standing,
    Observer observer,
    Balancer balancer,
    DeadSilos deadSilos,
    IMembership membership,
    SessionContext context,
    string provider,
    ILogger logger
)
{
    private const string DeclaredDead = "Orleans has declared this silo dead. Restart it.";

    private readonly TaskCompletionSource _settled = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Completes once this silo has first asked for admission, and claimed what was free for it.</summary>
    public Task Settled => _settled.Task;

    public Task RunAsync(CancellationToken stopping) =>
        Task.WhenAll(
            RepeatAsync("move partitions", BalanceAsync, stopping),
            RepeatAsync("take over from a dead silo", TakeOverAsync, stopping),
            RepeatAsync("dismiss a dead silo", session => deadSilos.DismissDeadAsync(session.Fate.Token), stopping)
        );

    private async Task RepeatAsync(string work, Func<Session, Task> turn, CancellationToken stopping)
    {
        while (!stopping.IsCancellationRequested)
        {
            var changed = context.News.Changed.Next;
            if (standing.Session is { } session && !await TryAsync(work, turn, session).ConfigureAwait(false))
            {
                await Waits.PauseAsync(context.Times.PollInterval, stopping).ConfigureAwait(false);
                continue;
            }

            await Waits.ForSignalAsync(changed, context.Times.PollInterval, stopping).ConfigureAwait(false);
        }
    }

    private async Task<bool> TryAsync(string work, Func<Session, Task> turn, Session session)
    {
        try
        {
            await turn(session).ConfigureAwait(false);
            return true;
        }
        catch (OperationCanceledException) when (session.Fate.IsOver)
        {
            return true;
        }
        catch (DatabaseException)
        {
            // The lane has logged it.
            return false;
        }
        catch (Exception exception)
        {
            logger.WorkFailed(provider, work, exception);
            return false;
        }
    }

    private async Task BalanceAsync(Session session)
    {
        var own = observer.View.Sessions.GetValueOrDefault(session.Id);
        var isDead = own is { IsDismissed: true } || membership.IsDead(membership.Self);
        if (isDead && !standing.IsLeaving)
        {
            logger.StoppedServing(provider, DeclaredDead);
            standing.Leave(DeclaredDead);
        }

        if (own is null || !session.Lease.IsHeld)
        {
            return;
        }

        await balancer.AskForAdmissionAsync(session).ConfigureAwait(false);
        await balancer.ClaimAsync(session).ConfigureAwait(false);
        _settled.TrySetResult();
        await balancer.ReleaseSomeAsync(session).ConfigureAwait(false);
        balancer.DropLostRecords(session);
    }

    private async Task TakeOverAsync(Session session)
    {
        // Any choice will do on which the silos mostly agree.
        var first = balancer.CandidatesIn(observer.View).HomeOf(partition: 0);
        var isFirstTaker = first is null || first.Id == session.Id;
        await deadSilos.TakeOverLapsedAsync(isFirstTaker, session.Fate.Token).ConfigureAwait(false);
    }
}
