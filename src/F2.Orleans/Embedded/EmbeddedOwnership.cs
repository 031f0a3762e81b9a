using F2.Orleans.Embedded.Membership;
using F2.Orleans.Ownership;

namespace F2.Orleans.Embedded;

/// <summary>
/// Answers from this store's own record for what it may serve, and from its map and peers for the rest.
/// </summary>
internal sealed class EmbeddedOwnership(OwnStore self, PeerTable peers, PeerTracker tracker, ClusterNews news)
    : IOwnership
{
    public event Action<SiloAddress>? SiloLeft
    {
        add => tracker.SiloLeft += value;
        remove => tracker.SiloLeft -= value;
    }

    public bool IsServing => self.IsServing;

    public bool IsClosed => self.IsClosed;

    public Task NextChange => news.Next;

    public PartitionOwner? OwnerOf(int partition)
    {
        if (self.Map?.Partitions[partition] is not { } entry || peers.SiloOf(entry.Owner) is not { } silo)
        {
            return null;
        }

        return new PartitionOwner(silo, entry.Epoch);
    }

    public long? ServedEpoch(int partition) => self.ServedEpoch(partition);

    public Task WaitForChangeAsync(Task next, CancellationToken cancellationToken) =>
        news.WaitAsync(next, cancellationToken);

    public void ThrowIfStopped() => self.ThrowIfStopped();

    public void ReportFailure(SiloAddress silo, Exception exception) => tracker.NoteFailure(silo, exception);
}
