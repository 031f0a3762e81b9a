using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;

namespace F2.Orleans.Embedded;

/// <summary>The decisions after a restore that only an operator can make, because each may give up state.</summary>
internal sealed class DisasterRecovery(
    OwnStore self,
    StateKeeper keeper,
    PeerTable peers,
    Gossip gossip,
    ClusterNews news
)
{
    public async Task ConfirmRestoreAsync(CancellationToken cancellationToken)
    {
        await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
        while (true)
        {
            var next = news.Next;
            self.ThrowIfStopped();
            if (!self.IsRestoring && !peers.All.Any(peer => peer.IsRestoring))
            {
                return;
            }

            // A restored store that starts, or starts again, has a new incarnation, so this is done in every round.
            await keeper.UpdateAsync(ConfirmAllIncarnations).ConfigureAwait(false);
            await news.WaitAsync(next, cancellationToken).ConfigureAwait(false);
        }
    }

    public async Task<int> ResetMissingPartitionsAsync(CancellationToken cancellationToken)
    {
        await self.UntilAsync(() => !self.IsRestoring, cancellationToken).ConfigureAwait(false);
        List<int> lacking = [];
        await keeper.UpdateAsync(TakeLackingAsEmpty).ConfigureAwait(false);
        await self.UntilAsync(() => lacking.TrueForAll(IsSettled), cancellationToken).ConfigureAwait(false);
        return lacking.Count;

        LocalState TakeLackingAsEmpty(LocalState state)
        {
            if (state.Map is not { } map)
            {
                return state;
            }

            lacking = [.. state.Lacking(self.Id)];
            var reset = map.With(
                (partition, entry) => lacking.Contains(partition) ? map.TakenBy(self.Id, partition) : entry
            );
            return state with { Map = reset };
        }
    }

    public async Task<int> ResolveConflictsAsync(CancellationToken cancellationToken)
    {
        // The first exchange may be what tells a store of the conflict. The second brings its claims.
        await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
        await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
        self.ThrowIfStopped();
        await self.UntilAsync(() => !self.IsRestoring, cancellationToken).ConfigureAwait(false);

        var count = 0;
        await keeper.UpdateAsync(KeepOwnCopies).ConfigureAwait(false);

        // Until the others have heard, they refuse calls for these partitions.
        await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
        return count;

        LocalState KeepOwnCopies(LocalState state)
        {
            count = state.Held(HoldingKind.Contested).Count();
            return Histories.KeepOwnCopies(state, self.Id);
        }
    }

    private static LocalState ConfirmAllIncarnations(LocalState state)
    {
        if (state.Map is not { } map)
        {
            return state;
        }

        var stores = map.Stores.ToDictionary(
            store => store.Key,
            store => store.Value with { ConfirmedIncarnation = store.Value.Incarnation }
        );
        return state with { Map = map with { Stores = stores } };
    }

    /// <summary>Whether a partition that was reset is served here, or is no longer this call's to wait for.</summary>
    private bool IsSettled(int partition)
    {
        var state = self.State;
        var hasMovedOn = state.Map!.Partitions[partition].Owner != self.Id;
        return self.Serves(partition) || state.IsContested(partition) || hasMovedOn;
    }
}
