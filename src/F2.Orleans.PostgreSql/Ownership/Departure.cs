using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Logging;
using F2.Orleans.PostgreSql.Sessions;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>
/// A planned stop. Each part of it takes a bounded time, and none is needed for safety: what it leaves undone costs the
/// other silos the wait for a lease.
/// </summary>
internal sealed class Departure(
    Standing standing,
    SessionKeeper sessions,
    Greeter greeter,
    Fellows fellows,
    SessionContext context,
    NodeSettings settings,
    ILogger logger
)
{
    // For calls that other silos sent before they knew of the release, and for their replies.
    private static readonly TimeSpan Grace = TimeSpan.FromMilliseconds(250);

    /// <summary>Has the steward release all partitions, and serves each until then.</summary>
    public async Task ReleaseAllAsync(CancellationToken cancellationToken)
    {
        // A silo that is being killed stops as a crash would.
        if (cancellationToken.IsCancellationRequested)
        {
            return;
        }

        using var patience = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        patience.CancelAfter(settings.OwnerWaitTimeout);
        standing.Leave(refusal: null);
        while (!patience.IsCancellationRequested)
        {
            var changed = context.News.Changed.Next;
            if (standing.Session is not { Tenures.Count: > 0 })
            {
                break;
            }

            await Waits.ForSignalAsync(changed, context.Times.PollInterval, patience.Token).ConfigureAwait(false);
        }

        if (fellows.All.Any(fellow => fellow.IsAnswering))
        {
            await greeter.GreetAllAsync(patience.Token).ConfigureAwait(false);
            await Waits.PauseAsync(Grace, patience.Token).ConfigureAwait(false);
        }
    }

    /// <summary>Ends the row of a session that is over, so that the next cluster need not wait for its lease.</summary>
    public async Task EndSessionAsync()
    {
        if (sessions.Current is not { Fate.Ending: Ending.Stopped } session)
        {
            return;
        }

        if (session.Tenures.Count > 0)
        {
            logger.StoppedWithoutRelease(settings.Name);
            return;
        }

        // The lane logs a failure.
        using var patience = new CancellationTokenSource(context.Times.Lease);
        Task ending = new Takeover(context.Database, context.Dataset).RunAsync(
            session.Id,
            position: null,
            patience.Token
        );
        await ending.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }
}
