using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.PostgreSql.Common;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>
/// Answers from this silo's session for what it may serve, and from the last look at the database for the rest.
/// </summary>
internal sealed class DatabaseOwnership(
    Standing standing,
    Observer observer,
    Fellows fellows,
    SiloAddress self,
    News news,
    NodeSettings settings
) : IOwnership, IMoveInStatus
{
    // A call that found its owner busy, or its row unreadable, is not woken by any change.
    private static readonly TimeSpan RetryInterval = TimeSpan.FromMilliseconds(100);

    private readonly SiloInfo _self = new(self, SiloInfo.CurrentProtocol, settings.MaxMessageBytes, ClockOffset: 0);

    public event Action<SiloAddress>? SiloLeft
    {
        add => fellows.SiloLeft += value;
        remove => fellows.SiloLeft -= value;
    }

    public bool IsServing => standing.IsServing;

    public bool IsClosed => standing.IsClosed;

    public Task NextChange => news.Changed.Next;

    public bool MayAskOldProvider => settings.MovesIn || observer.View.MovesIn;

    public bool MayHaveClearMarks => settings.MovesIn || observer.View.MayHaveMarks;

    public PartitionOwner? OwnerOf(int partition)
    {
        if (ServedEpoch(partition) is { } epoch)
        {
            return new PartitionOwner(_self, epoch);
        }

        var row = observer.View.Partitions[partition];
        if (row.Owner is { } session && fellows.Answering(session) is { } fellow)
        {
            return new PartitionOwner(fellow.Info, row.Generation);
        }

        return null;
    }

    public long? ServedEpoch(int partition) => standing.Session?.Serving(partition)?.Generation;

    public Task WaitForChangeAsync(Task next, CancellationToken cancellationToken)
    {
        news.Wanted.Raise();
        return Signal.WaitAsync(next, RetryInterval, cancellationToken);
    }

    public void ThrowIfStopped()
    {
        ObjectDisposedException.ThrowIf(standing.IsClosed, typeof(F2GrainStorage));
        if (standing.Refusal is { } refusal)
        {
            throw new F2UnavailableException($"F2 grain storage '{settings.Name}' serves no state, because {refusal}");
        }
    }

    public void ReportFailure(SiloAddress silo, Exception exception)
    {
        fellows.NoteSilence(silo);
        news.Announced.Raise();
    }
}
