using F2.Orleans.Logging;
using F2.Orleans.Messaging;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Logging;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>Opens a node's session, and another whenever that one is lost.</summary>
internal sealed class SessionKeeper(
    SessionContext context,
    SiloAddress silo,
    Guid store,
    NodeSettings settings,
    ILogger logger
)
{
    private volatile Session? _current;
    private volatile string? _problem;
    private long _mayClaimAt;

    /// <summary>The latest session, which may be over. It is null until there is one.</summary>
    public Session? Current => _current;

    /// <summary>Why no session can be opened although the database answers, in whole sentences, or null.</summary>
    public string? Problem => _problem;

    /// <summary>
    /// False for one lease after the database lost commits. It may have forgotten owners that do not know that yet.
    /// </summary>
    public bool MayClaim => SiloClock.Now >= Volatile.Read(ref _mayClaimAt);

    public async Task RunAsync(CancellationToken stopping)
    {
        while (!stopping.IsCancellationRequested)
        {
            try
            {
                var session = await OpenAsync(stopping).ConfigureAwait(false);
                await RunSessionAsync(session, stopping).ConfigureAwait(false);
            }
            catch (OperationCanceledException) when (stopping.IsCancellationRequested)
            {
                return;
            }
            catch (Exception exception)
            {
                logger.WorkFailed(settings.Name, "keep its session", exception);
                await Waits.PauseAsync(context.Times.Heartbeat, stopping).ConfigureAwait(false);
            }
        }
    }

    private async Task<Session> OpenAsync(CancellationToken stopping)
    {
        var id = Guid.NewGuid();
        object[] arguments =
        [
            id,
            context.Dataset.Id,
            context.Dataset.Number,
            context.Dataset.EmbeddedDataset is not null,
            silo.ToParsableString(),
            store,
            settings.Location,
            (int)context.Times.Lease.TotalMilliseconds,
            settings.MovesIn,
        ];
        var open = Statement.Value<bool>("open a session", Statement.Call("open_session", arguments.Length), arguments);
        var lane = new Lane(context.Database);
        await using (lane.ConfigureAwait(false))
        {
            while (!await lane.RunUntilAnsweredAsync(open, stopping).ConfigureAwait(false))
            {
                ReportMissingDataset();
                await Task.Delay(context.Times.Heartbeat, stopping).ConfigureAwait(false);
            }
        }

        _problem = null;
        return new Session(id, context);
    }

    private async Task RunSessionAsync(Session session, CancellationToken stopping)
    {
        using var stop = stopping.Register(() => session.Fate.End(Ending.Stopped));
        _current = session;
        await session.RunAsync().ConfigureAwait(false);
        if (session.Fate.Ending == Ending.Stopped)
        {
            return;
        }

        context.Tags.DropAll();
        if (session.Fate.Ending == Ending.Fenced)
        {
            logger.WasFenced(settings.Name);
        }
        else
        {
            Volatile.Write(ref _mayClaimAt, SiloClock.After(context.Times.Lease, SiloClock.Now));
            logger.CommitsWereTakenBack(settings.Name, context.Database.Description);
        }

        context.News.Announce();
    }

    private void ReportMissingDataset()
    {
        if (_problem is null)
        {
            _problem =
                $"The dataset {context.Dataset.Id} is no longer in {context.Database.Description}. "
                + "Restore a backup that has it. This silo does not start an empty one.";
            logger.NotServing(settings.Name, _problem);
        }
    }
}
