using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Logging;
using F2.Orleans.PostgreSql.Sessions;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Deals with the sessions of silos that are gone, or that Orleans has declared dead.</summary>
internal sealed class DeadSilos(
    Observer observer,
    Fellows fellows,
    IMembership membership,
    SessionContext context,
    string provider,
    ILogger logger
)
{
    // One silo starts a takeover, and the others only if it has not ended after this part of a lease more.
    private const double DeputyDelayInLeases = 0.25;

    private readonly Takeover _takeover = new(context.Database, context.Dataset);

    /// <param name="isFirstTaker">Whether it falls to this silo to act at once.</param>
    /// <param name="cancellationToken">Ends the work.</param>
    /// <remarks>A session that cannot be taken over does not hold up the others.</remarks>
    public Task TakeOverLapsedAsync(bool isFirstTaker, CancellationToken cancellationToken)
    {
        var due = observer.Lapsed.Where(session => isFirstTaker || IsOverdue(session));
        return Task.WhenAll(due.Select(session => TakeOverAsync(session.Row, cancellationToken)));
    }

    /// <summary>
    /// A silo that is cut off from the others may never learn that it was declared dead, and would keep its partitions.
    /// It still reads its session's row, so it is told there.
    /// </summary>
    public async Task DismissDeadAsync(CancellationToken cancellationToken)
    {
        foreach (var dead in fellows.All.Select(fellow => fellow.Greeting).Where(last => membership.IsDead(last.Silo)))
        {
            var dismiss = Statement.Command(
                "dismiss a dead silo",
                Statement.Call("dismiss", arguments: 3),
                context.Dataset.Number,
                dead.Silo.ToParsableString(),
                dead.Store
            );
            await Lane.RunOnceAsync(context.Database, dismiss, cancellationToken).ConfigureAwait(false);
            fellows.Forget(dead.Silo);
        }
    }

    private static bool IsOverdue(WatchedSession session) =>
        session.StillFor >= session.Row.Lease * (1 + DeputyDelayInLeases);

    private async Task TakeOverAsync(SessionRow session, CancellationToken cancellationToken)
    {
        var result = await _takeover.RunAsync(session.Id, session.Position, cancellationToken).ConfigureAwait(false);
        if (result is not null)
        {
            logger.TookOver(provider, result.Partitions, session.Silo, result.Rows);
            context.News.Announce();
        }
    }
}
