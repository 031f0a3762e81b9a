using F2.Orleans.Cluster;
using F2.Orleans.Cluster.State;
using F2.Storage;

namespace F2.Orleans.Administration;

/// <summary>
/// An operator's calls. Each only records a wish in the map and waits: the stores carry it out on their own,
/// so it goes on if the caller gives up or a silo restarts.
/// </summary>
internal sealed class Administrator(Node node)
{
    public async Task<F2ClusterStatus> GetStatusAsync(CancellationToken cancellationToken)
    {
        await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        if (node.Keeper.State.Map is not { } map)
        {
            return new F2ClusterStatus();
        }

        var present = map.Stores.Keys.ToDictionary(store => store, StatusOf);
        var partitions = map
            .Partitions.Select(
                (entry, number) =>
                    new F2PartitionStatus
                    {
                        Number = number,
                        Owner = entry.Owner,
                        MovingTo =
                            present[entry.Owner]?.Transfers.TryGetValue(number, out var target) == true ? target : null,
                    }
            )
            .ToList();
        return new F2ClusterStatus
        {
            DatasetId = map.DatasetId,
            Stores =
            [
                .. map
                    .Stores.OrderBy(store => store.Key)
                    .Select(store => new F2StoreStatus
                    {
                        Id = store.Key,
                        Location = store.Value.Location,
                        State = store.Value.State,
                        Silo = present[store.Key]?.Silo,
                    }),
            ],
            Partitions = partitions,
            IsBalanced = partitions.TrueForAll(partition =>
                partition.Owner == map.HomeOf(partition.Number)
                && present[partition.Owner]?.Owned[partition.Number] == true
            ),
        };
    }

    public async Task DrainAsync(Guid store, CancellationToken cancellationToken)
    {
        await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        await MarkAsync(store, F2StoreState.Draining).ConfigureAwait(false);
        await node.UntilAsync(IsDrained, cancellationToken).ConfigureAwait(false);

        bool IsDrained() =>
            node.Keeper.State.Map!.Stores[store].State >= F2StoreState.Drained
            || (
                StatusOf(store)?.Damage is { } damage
                    ? throw new F2StorageException(
                        F2StorageError.Damaged,
                        $"{node.Keeper.State.Map.Describe(store)} cannot hand over its partitions. {damage}"
                    )
                    : false
            );
    }

    public async Task DeclareLostAsync(Guid store, CancellationToken cancellationToken)
    {
        await UntilKnownToBeDownAsync(store, cancellationToken).ConfigureAwait(false);
        await MarkAsync(store, F2StoreState.Lost).ConfigureAwait(false);

        // Nothing is inherited behind a fence, and the caller can confirm the restore only once this has returned.
        await node.UntilAsync(() => IsInherited() || node.Fence.NeedsConfirmation(), cancellationToken)
            .ConfigureAwait(false);

        bool IsInherited() => node.Keeper.State.Map!.Partitions.All(entry => entry.Owner != store);
    }

    public async Task<int> ResetMissingPartitionsAsync(CancellationToken cancellationToken)
    {
        await node.UntilAsync(() => !node.Fence.IsUp, cancellationToken).ConfigureAwait(false);
        List<int> lacking = [];
        await node
            .Keeper.UpdateAsync(state =>
            {
                lacking = [.. state.Lacking(node.Id)];
                return state with
                {
                    Map = state.Map?.With(
                        (partition, entry) =>
                            lacking.Contains(partition) ? state.Map.TakenBy(node.Id, partition) : entry
                    ),
                };
            })
            .ConfigureAwait(false);
        await node.UntilAsync(() => lacking.TrueForAll(partition => HasBeenTaken(partition)), cancellationToken)
            .ConfigureAwait(false);
        return lacking.Count;
    }

    public async Task ConfirmRestoreAsync(CancellationToken cancellationToken)
    {
        await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        while (true)
        {
            var next = node.Changed.Next;
            node.ThrowIfRefusing();
            if (!node.Fence.IsUp && !node.Peers.All.Any(peer => peer.IsRestoring))
            {
                return;
            }

            // A restored store that starts, or starts again, has a new incarnation.
            await node
                .Keeper.UpdateAsync(state => state with { Map = state.Map is { } map ? ConfirmAll(map) : null })
                .ConfigureAwait(false);
            await node.WaitForNewsAsync(next, cancellationToken).ConfigureAwait(false);
        }

        static ClusterMap ConfirmAll(ClusterMap map) =>
            map with
            {
                Stores = map.Stores.ToDictionary(
                    store => store.Key,
                    store => store.Value with { ConfirmedIncarnation = store.Value.Incarnation }
                ),
            };
    }

    public async Task<int> ResolveConflictsAsync(CancellationToken cancellationToken)
    {
        // The first exchange may be what tells a store of the conflict. The second brings its claims.
        await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        node.ThrowIfRefusing();
        await node.UntilAsync(() => !node.Fence.IsUp, cancellationToken).ConfigureAwait(false);

        var count = 0;
        await node
            .Keeper.UpdateAsync(state =>
            {
                count = state.Held(HoldingKind.Contested).Count();
                return Histories.KeepOwnCopies(state, node.Id);
            })
            .ConfigureAwait(false);

        // Until the others have heard, they refuse calls for these partitions.
        await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        return count;
    }

    private bool HasBeenTaken(int partition)
    {
        var state = node.Keeper.State;
        return node.Serves(partition)
            || state.IsContested(partition)
            || state.Map!.Partitions[partition].Owner != node.Id;
    }

    /// <summary>A silo that cannot be asked may be running on the store, until Orleans declares that silo dead.</summary>
    private async Task UntilKnownToBeDownAsync(Guid store, CancellationToken cancellationToken)
    {
        while (true)
        {
            var next = node.Changed.Next;
            var answers = await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
            node.ThrowIfRefusing();
            if (node.Keeper.State.Map is not { } map || !map.Stores.ContainsKey(store) || map.IsLost(store))
            {
                return;
            }

            if (store == node.Id || node.Peers.All.Concat(answers ?? []).Any(peer => peer.StoreId == store))
            {
                throw new InvalidOperationException(
                    $"{map.Describe(store)} is running, so it is not lost. Drain it instead, which keeps its state."
                );
            }

            if (answers is not null)
            {
                return;
            }

            if (node.Failures.MaybeOf(store).FirstOrDefault(failure => failure.IsRefusal) is { } refusal)
            {
                throw new InvalidOperationException(
                    $"Store {store} may be running, so it is not declared lost. {refusal}",
                    refusal.Error
                );
            }

            await node.WaitForNewsAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    private NodeStatus? StatusOf(Guid store) => store == node.Id ? node.Status() : node.Peers.Find(store);

    private async Task MarkAsync(Guid store, F2StoreState wish)
    {
        node.ThrowIfRefusing();
        await node
            .Keeper.UpdateAsync(state =>
            {
                if (state.Map is not { } map || !map.Stores.TryGetValue(store, out var entry))
                {
                    throw new ArgumentException(
                        $"F2 grain storage '{node.Name}' has no store {store}. GetClusterStatusAsync lists those that it has."
                    );
                }

                if (entry.State >= wish)
                {
                    return state;
                }

                var heir = map
                    .Stores.Where(other => other.Key != store && other.Value.State == F2StoreState.Active)
                    .OrderBy(other => StatusOf(other.Key) is null)
                    .FirstOrDefault();
                if (heir.Value is null)
                {
                    throw new InvalidOperationException(
                        $"No other store could take the partitions of {map.Describe(store)}. Start another silo first."
                    );
                }

                return state with
                {
                    Map = map.With(
                        store,
                        entry with
                        {
                            State = wish,
                            Heir = wish == F2StoreState.Lost ? heir.Key : default,
                        }
                    ),
                };
            })
            .ConfigureAwait(false);
    }
}
