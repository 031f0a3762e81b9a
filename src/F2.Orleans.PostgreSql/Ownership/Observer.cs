using F2.Orleans.Logging;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Sessions;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Keeps reading who owns what: at intervals, and at once when somebody wants to know.</summary>
internal sealed class Observer(SessionKeeper sessions, SessionContext context, string provider, ILogger logger)
{
    // However many calls wait for an owner, the database is not asked more often.
    private static readonly TimeSpan LeastInterval = TimeSpan.FromMilliseconds(20);

    private readonly LeaseWatch _watch = new(context.Times.MaxBlindTime);
    private volatile ClusterView _view = ClusterView.Unknown;
    private volatile List<WatchedSession> _lapsed = [];

    public ClusterView View => _view;

    /// <summary>The sessions whose partitions may be taken over.</summary>
    public IReadOnlyList<WatchedSession> Lapsed => _lapsed;

    public async Task RunAsync(CancellationToken stopping)
    {
        var lane = new Lane(context.Database);
        await using (lane.ConfigureAwait(false))
        {
            while (!stopping.IsCancellationRequested)
            {
                var wanted = context.News.Wanted.Next;
                var hasLooked = await TryLookAsync(lane, stopping).ConfigureAwait(false);
                var pause = hasLooked ? LeastInterval : context.Times.PollInterval / 2;
                await Waits.PauseAsync(pause, stopping).ConfigureAwait(false);
                await Waits.ForSignalAsync(wanted, context.Times.PollInterval, stopping).ConfigureAwait(false);
            }
        }
    }

    private async Task<bool> TryLookAsync(Lane lane, CancellationToken stopping)
    {
        try
        {
            var own = sessions.Current;
            var committed = own?.Commits.Committed.Position;
            var view = await ClusterView.ReadAsync(lane, context.Dataset, stopping).ConfigureAwait(false);

            // A server that a failover has left behind may go on answering reads.
            var seen = view?.Sessions.GetValueOrDefault(own?.Id ?? Guid.Empty)?.Position;
            var isBehind = own is { Fate.IsOver: false } && (seen is null || seen < committed);
            if (view is not null && !isBehind)
            {
                Publish(view);
                return true;
            }

            await lane.ReconnectAsync().ConfigureAwait(false);
        }
        catch (Exception exception) when (exception is DatabaseException || stopping.IsCancellationRequested)
        {
            // The lane has logged a failure of the database.
        }
        catch (Exception exception)
        {
            logger.WorkFailed(provider, "read who owns the partitions", exception);
        }

        _watch.Reset();
        _lapsed = [];
        return false;
    }

    private void Publish(ClusterView view)
    {
        var own = sessions.Current;
        var watched = _watch.Observe(view, own?.Lease.RenewedAt ?? long.MinValue);
        var hasChanged = !view.SaysTheSameAs(_view);
        _view = view;
        _lapsed = watched.FindAll(session => session.HasLapsed && session.Row.Id != own?.Id);
        if (hasChanged || _lapsed.Count > 0)
        {
            context.News.Changed.Raise();
        }
    }
}
