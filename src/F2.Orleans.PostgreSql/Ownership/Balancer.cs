using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Logging;
using F2.Orleans.PostgreSql.Sessions;
using F2.Orleans.Records;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Claims the free partitions that belong on this silo, and releases those that belong elsewhere.</summary>
internal sealed class Balancer(
    Standing standing,
    Observer observer,
    Fellows fellows,
    SessionContext context,
    string provider,
    ILogger logger
)
{
    // Partitions are closed a few at a time, so that the fold which their calls wait for is short.
    private const int PartitionsPerRelease = 16;

    private int _released;
    private TimeSpan _longestPause;

    /// <summary>This silo counts even while its lease has lapsed, so that a short outage moves nothing.</summary>
    public Candidates CandidatesIn(ClusterView view)
    {
        var counts = !standing.IsLeaving && standing.Session is { IsAdmitted: true };
        return Candidates.Of(view, fellows, counts ? standing.Session?.Id : null);
    }

    /// <summary>This silo's partitions that it would release now.</summary>
    public List<Tenure> Outgoing(Session session)
    {
        if (standing.IsLeaving)
        {
            return session.Tenures;
        }

        var view = observer.View;
        if (!view.Sessions.ContainsKey(session.Id))
        {
            return [];
        }

        var candidates = CandidatesIn(view);
        return session.Tenures.FindAll(tenure => candidates.HomeOf(tenure.Partition)?.Id != session.Id);
    }

    /// <summary>The free partitions that belong on this silo, with their generations.</summary>
    public Dictionary<int, long> Incoming(Session session)
    {
        if (!standing.TakesPartitions)
        {
            return [];
        }

        var view = observer.View;
        var candidates = CandidatesIn(view);
        return Enumerable
            .Range(0, GrainKey.PartitionCount)
            .Where(partition => view.Partitions[partition] is { Owner: null, IsAwaited: false })
            .Where(partition => session.TenureOf(partition) is null && candidates.HomeOf(partition)?.Id == session.Id)
            .ToDictionary(partition => partition, partition => view.Partitions[partition].Generation);
    }

    public async Task AskForAdmissionAsync(Session session)
    {
        if (session.IsAdmitted || standing.IsLeaving)
        {
            return;
        }

        var admit = Statement.Value<bool>(
            "join the dataset",
            Statement.Call("admit", arguments: 3),
            session.Id,
            context.Dataset.Number,
            fellows.Sessions
        );
        session.IsAdmitted = await Lane.RunOnceAsync(context.Database, admit, session.Fate.Token).ConfigureAwait(false);
        if (session.IsAdmitted)
        {
            context.News.Announce();
        }
    }

    public async Task ClaimAsync(Session session)
    {
        var incoming = Incoming(session);
        if (incoming.Count > 0)
        {
            await session.ClaimAsync(incoming).ConfigureAwait(false);
            context.News.Wanted.Raise();
        }
    }

    /// <summary>Releases a few partitions. That is announced, so the steward comes again for more.</summary>
    public async Task ReleaseSomeAsync(Session session)
    {
        var outgoing = Outgoing(session);
        if (outgoing.Count == 0)
        {
            return;
        }

        Tenure[] tenures = [.. outgoing.Take(PartitionsPerRelease)];
        var pause = await session.ReleaseAsync(tenures).ConfigureAwait(false);
        _released += tenures.Length;
        _longestPause = pause > _longestPause ? pause : _longestPause;
        if (tenures.Length == outgoing.Count)
        {
            logger.Released(provider, _released, (long)_longestPause.TotalMilliseconds);
            _released = 0;
            _longestPause = TimeSpan.Zero;
        }
    }

    /// <summary>Lets compaction reclaim the records of partitions that other silos have claimed.</summary>
    public void DropLostRecords(Session session)
    {
        var view = observer.View;
        foreach (var kept in context.Tags.Kept)
        {
            if (view.Partitions[kept.Partition].Owner is { } owner && owner != session.Id)
            {
                context.Tags.DropKept(kept.Partition);
            }
        }
    }
}
