using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Ownership;
using F2.Storage;

namespace F2.Orleans.Embedded;

/// <summary>
/// An operator's calls on embedded stores. Most only record a wish in the map and wait. The stores carry it out on
/// their own, so it goes on if the caller gives up or a silo restarts.
/// </summary>
internal sealed class Administrator(
    OwnStore self,
    PeerTable peers,
    Gossip gossip,
    ClusterBackup backup,
    StoreRemoval removal,
    DisasterRecovery recovery
) : IAdministration
{
    public async Task<F2ClusterStatus> GetStatusAsync(CancellationToken cancellationToken)
    {
        await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
        if (self.Map is not { } map)
        {
            return new F2ClusterStatus();
        }

        // A store that is away has null.
        var statuses = map.Stores.Keys.ToDictionary(store => store, peers.StatusOf);
        var partitions = Enumerable.Range(0, map.Partitions.Length).ToList();
        return new F2ClusterStatus
        {
            DatasetId = map.DatasetId,
            Stores = [.. map.Stores.Keys.Order().Select(DescribeStore)],
            Partitions = partitions.ConvertAll(DescribePartition),
            IsBalanced = partitions.TrueForAll(IsServedAtHome),
        };

        F2StoreStatus DescribeStore(Guid store) =>
            new()
            {
                Id = store,
                Location = map.Stores[store].Location,
                State = map.Stores[store].State,
                Silo = statuses[store]?.Silo,
            };

        F2PartitionStatus DescribePartition(int partition)
        {
            var owner = map.Partitions[partition].Owner;
            var transfers = statuses[owner]?.Transfers ?? [];
            Guid? movingTo = transfers.TryGetValue(partition, out var target) ? target : null;
            return new F2PartitionStatus
            {
                Number = partition,
                Owner = owner,
                MovingTo = movingTo,
            };
        }

        bool IsServedAtHome(int partition)
        {
            var owner = map.Partitions[partition].Owner;
            return owner == map.HomeOf(partition) && statuses[owner]?.Owned[partition] == true;
        }
    }

    public Task<IReadOnlyList<F2BackupResult>> BackUpAsync(string directory, CancellationToken cancellationToken) =>
        backup.RunAsync(directory, cancellationToken);

    public Task DrainAsync(Guid store, CancellationToken cancellationToken) =>
        removal.DrainAsync(store, cancellationToken);

    public Task DeclareLostAsync(Guid store, CancellationToken cancellationToken) =>
        removal.DeclareLostAsync(store, cancellationToken);

    public Task ConfirmRestoreAsync(CancellationToken cancellationToken) =>
        recovery.ConfirmRestoreAsync(cancellationToken);

    public Task<int> ResetMissingPartitionsAsync(CancellationToken cancellationToken) =>
        recovery.ResetMissingPartitionsAsync(cancellationToken);

    public Task<int> ResolveConflictsAsync(CancellationToken cancellationToken) =>
        recovery.ResolveConflictsAsync(cancellationToken);
}
