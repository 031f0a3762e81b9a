using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Storage;

namespace F2.Orleans.Embedded;

/// <summary>The two ways for a store to leave its dataset: it is drained, or it is declared lost.</summary>
internal sealed class StoreRemoval(
    OwnStore self,
    StateKeeper keeper,
    PeerTable peers,
    SiloFailures failures,
    Gossip gossip,
    ClusterNews news,
    NodeSettings settings
)
{
    public async Task DrainAsync(Guid store, CancellationToken cancellationToken)
    {
        await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
        await MarkAsync(store, F2StoreState.Draining).ConfigureAwait(false);
        await self.UntilAsync(() => IsDrainedOrThrow(store), cancellationToken).ConfigureAwait(false);
    }

    public async Task DeclareLostAsync(Guid store, CancellationToken cancellationToken)
    {
        await UntilKnownToBeDownAsync(store, cancellationToken).ConfigureAwait(false);
        await MarkAsync(store, F2StoreState.Lost).ConfigureAwait(false);

        // Nothing is inherited behind a fence, and the caller can confirm the restore only once this has returned.
        await self.UntilAsync(() => IsInherited(store) || RestoreNeedsConfirmation(), cancellationToken)
            .ConfigureAwait(false);
    }

    private bool IsDrainedOrThrow(Guid store)
    {
        var map = self.Map!;
        if (map.Stores[store].State >= F2StoreState.Drained)
        {
            return true;
        }

        if (peers.StatusOf(store)?.Damage is { } obstacle)
        {
            throw new F2StorageException(
                F2StorageError.Damaged,
                $"{map.Describe(store)} cannot hand over its partitions. {obstacle}"
            );
        }

        return false;
    }

    private bool IsInherited(Guid store) => self.Map!.Partitions.All(entry => entry.Owner != store);

    /// <summary>
    /// Whether every member is up, none is a witness, and the restored ones are fewer than the option says.
    /// </summary>
    private bool RestoreNeedsConfirmation()
    {
        var map = self.Map!;
        if (peers.OtherMembers(map) is not { } members)
        {
            return false;
        }

        members.Add(self.Status());
        if (!members.Exists(member => member.IsRestoring) || Witnesses.IsAnyAmong(members))
        {
            return false;
        }

        return Witnesses.CountStores(map, members) < settings.InitialSiloCount;
    }

    /// <summary>
    /// A silo that cannot be asked may be running on the store, until Orleans declares that silo dead.
    /// </summary>
    private async Task UntilKnownToBeDownAsync(Guid store, CancellationToken cancellationToken)
    {
        while (true)
        {
            var next = news.Next;
            var answers = await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
            self.ThrowIfStopped();
            if (self.Map is not { } map || !map.Stores.ContainsKey(store) || map.IsLost(store))
            {
                // Marking it fails, or has nothing left to do.
                return;
            }

            // A late message can come from a silo that is dead by now. Only an answer shows that the store is running.
            var heard = peers.All.Concat(answers ?? []).Where(peer => peer.StoreId == store);
            var polling = Task.WhenAll(heard.Select(peer => peer.Silo).Distinct().Select(gossip.PollAsync));
            var polls = await polling.WaitAsync(cancellationToken).ConfigureAwait(false);
            if (store == self.Id || polls.Any(poll => poll.Peer is not null))
            {
                throw new InvalidOperationException(
                    $"{map.Describe(store)} is running, so it is not lost. Drain it instead, which keeps its state."
                );
            }

            if (answers is not null && polls.All(poll => poll.IsConclusive))
            {
                return;
            }

            if (failures.MaybeOf(store).FirstOrDefault(failure => failure.IsRefusal) is { } refusal)
            {
                throw new InvalidOperationException(
                    $"Store {store} may be running, so it is not declared lost. {refusal}",
                    refusal.Error
                );
            }

            await news.WaitAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    private Task MarkAsync(Guid store, F2StoreState wish)
    {
        self.ThrowIfStopped();
        return keeper.UpdateAsync(state => state with { Map = Mark(state.Map, store, wish) });
    }

    private ClusterMap Mark(ClusterMap? map, Guid store, F2StoreState wish)
    {
        if (map is null || !map.Stores.TryGetValue(store, out var entry))
        {
            throw new ArgumentException(
                $"F2 grain storage '{settings.Name}' has no store {store}. "
                    + "GetClusterStatusAsync lists those that it has."
            );
        }

        if (entry.State >= wish)
        {
            return map;
        }

        var others = map
            .Stores.Keys.Where(other => other != store && map.Stores[other].State == F2StoreState.Active)
            .ToList();
        if (others.Count == 0)
        {
            throw new InvalidOperationException(
                $"No other store could take the partitions of {map.Describe(store)}. Start another silo first."
            );
        }

        if (wish != F2StoreState.Lost)
        {
            return map.With(store, entry with { State = wish, Heir = default });
        }

        // A store that is up can inherit at once.
        var heir = others.FirstOrDefault(other => peers.StatusOf(other) is not null, defaultValue: others[0]);
        return map.With(store, entry with { State = wish, Heir = heir });
    }
}
