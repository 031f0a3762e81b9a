using F2.Orleans.Messaging;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>A session, and for how long this silo has seen it at its position.</summary>
internal sealed record WatchedSession(SessionRow Row, TimeSpan StillFor)
{
    /// <summary>
    /// Whether it has stopped serving. It counts its lease from before it sent the commit that this silo then saw.
    /// </summary>
    public bool HasLapsed => Row.IsFenced || StillFor >= Row.Lease;
}

/// <summary>
/// Measures how long each session stands still, on this silo's clock alone. The time counts only while this silo can
/// itself read and commit, so that an outage of the database gets nobody fenced.
/// </summary>
internal sealed class LeaseWatch(TimeSpan maxBlindTime)
{
    private Dictionary<Guid, (long Position, long Since)> _seen = [];
    private long _lookedAt;

    /// <param name="view">What has just been read.</param>
    /// <param name="renewedAt">See <see cref="Sessions.Lease.RenewedAt"/>, of this silo's own session.</param>
    public List<WatchedSession> Observe(ClusterView view, long renewedAt)
    {
        var now = SiloClock.Now;
        var wasBlind = Math.Min(_lookedAt, renewedAt) < SiloClock.After(-maxBlindTime, now);
        _lookedAt = now;

        List<WatchedSession> watched = [];
        var earlier = _seen;
        _seen = [];
        foreach (var session in view.Sessions.Values)
        {
            var standsStill = earlier.TryGetValue(session.Id, out var last) && last.Position == session.Position;
            var since = standsStill && !wasBlind ? last.Since : now;
            _seen[session.Id] = (session.Position, since);
            watched.Add(new WatchedSession(session, TimeSpan.FromMilliseconds(now - since)));
        }

        return watched;
    }

    /// <summary>Starts all measurements again, because a look has failed.</summary>
    public void Reset() => _seen = [];
}
