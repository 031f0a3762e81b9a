using F2.Orleans.Nodes;
using F2.Orleans.Ownership;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Sessions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.PostgreSql.Ownership;

/// <summary>Reports the cluster's status. The database and the lease do the work of the other calls.</summary>
internal sealed class DatabaseAdministration(
    Standing standing,
    IOwnership ownership,
    Balancer balancer,
    Greeter greeter,
    Fellows fellows,
    SiloAddress self,
    SessionContext context
) : IAdministration
{
    private static IEnumerable<int> Partitions => Enumerable.Range(0, GrainKey.PartitionCount);

    public PartitionCounts CountPartitions()
    {
        var session = standing.Session;
        return new PartitionCounts(
            Served: Partitions.Count(partition => ownership.ServedEpoch(partition) is not null),
            Sending: session is null ? 0 : balancer.Outgoing(session).Count,
            Receiving: session is null ? 0 : balancer.Incoming(session).Count,
            Unserved: Partitions.Count(partition => ownership.OwnerOf(partition) is null)
        );
    }

    public async Task<F2ClusterStatus> GetStatusAsync(CancellationToken cancellationToken)
    {
        await greeter.GreetAllAsync(cancellationToken).ConfigureAwait(false);
        var view = await ReadViewAsync(cancellationToken).ConfigureAwait(false);
        var candidates = balancer.CandidatesIn(view);

        // A store has two sessions while the one that it lost is being taken over.
        var stores = view.Sessions.Values.Select(DescribeStore).OrderBy(store => (store.Id, store.Silo is null));
        return new F2ClusterStatus
        {
            DatasetId = context.Dataset.Id,
            Stores = [.. stores.DistinctBy(store => store.Id)],
            Partitions = [.. Partitions.Select(DescribePartition)],
            IsBalanced = Partitions.All(IsAtHome),
        };

        bool IsAtHome(int partition) => view.OwnerOf(partition) is { } owner && owner == candidates.HomeOf(partition);

        F2PartitionStatus DescribePartition(int partition) =>
            new()
            {
                Number = partition,
                Owner = view.OwnerOf(partition)?.Store ?? Guid.Empty,
                MovingTo = IsAtHome(partition) ? null : candidates.HomeOf(partition)?.Store,
            };
    }

    public Task<IReadOnlyList<F2BackupResult>> BackUpAsync(string directory, CancellationToken cancellationToken) =>
        Task.FromException<IReadOnlyList<F2BackupResult>>(
            EmbeddedOnly.Backup(nameof(F2GrainStorage.BackupClusterAsync))
        );

    public Task DrainAsync(Guid store, CancellationToken cancellationToken) =>
        Task.FromException(EmbeddedOnly.Drain(nameof(F2GrainStorage.DrainAsync)));

    public Task DeclareLostAsync(Guid store, CancellationToken cancellationToken) =>
        Task.FromException(EmbeddedOnly.Loss(nameof(F2GrainStorage.DeclareLostAsync)));

    public Task ConfirmRestoreAsync(CancellationToken cancellationToken) =>
        Task.FromException(EmbeddedOnly.Restore(nameof(F2GrainStorage.ConfirmRestoreAsync)));

    public Task<int> ResetMissingPartitionsAsync(CancellationToken cancellationToken) =>
        Task.FromException<int>(EmbeddedOnly.Restore(nameof(F2GrainStorage.ResetMissingPartitionsAsync)));

    public Task<int> ResolveConflictsAsync(CancellationToken cancellationToken) =>
        Task.FromException<int>(EmbeddedOnly.Restore(nameof(F2GrainStorage.ResolveConflictsAsync)));

    private async Task<ClusterView> ReadViewAsync(CancellationToken cancellationToken)
    {
        const string Failed = "F2 grain storage cannot tell its cluster's status.";
        var lane = new Lane(context.Database);
        await using (lane.ConfigureAwait(false))
        {
            try
            {
                var view = await ClusterView.ReadAsync(lane, context.Dataset, cancellationToken).ConfigureAwait(false);
                return view ?? throw new F2UnavailableException($"{Failed} The database no longer has its dataset.");
            }
            catch (DatabaseException failure)
            {
                throw new F2UnavailableException($"{Failed} {failure.Message}", failure.InnerException);
            }
        }
    }

    private F2StoreStatus DescribeStore(SessionRow session) =>
        new()
        {
            Id = session.Store,
            Location = session.Location,
            State = F2StoreState.Active,
            Silo = session.Id == standing.Session?.Id ? self : fellows.Answering(session.Id)?.Info.Address,
        };
}
