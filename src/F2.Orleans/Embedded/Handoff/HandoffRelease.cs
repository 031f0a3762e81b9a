using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Partitions;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// The end of a handoff on its source: freeze, copy the last changes, and once the target has staged it all, write the
/// new owner into the map. That write on this disk is the one step that decides.
/// </summary>
internal sealed class HandoffRelease(
    OwnStore self,
    StateKeeper keeper,
    StoreHost host,
    PartitionGates gates,
    Gossip gossip
)
{
    public async Task FreezeAndReleaseAsync(
        HandoffAttempt attempt,
        HandoffStream stream,
        HandoffCopy copy,
        CancellationToken cancellationToken
    )
    {
        stream.IsFrozen = true;
        gates.SetFreeze(stream.Partitions, Freeze.Changes);
        await gates.DrainChangesAsync(stream.Partitions, cancellationToken).ConfigureAwait(false);
        await copy.CopyLastChangesAsync(stream).ConfigureAwait(false);
        await stream.StageAsync(cancellationToken).ConfigureAwait(false);

        // Reads go on up to here, also while this disk or the target is slow.
        await host.MakeDurableAsync().ConfigureAwait(false);
        gates.SetFreeze(stream.Partitions, Freeze.All);
        await keeper.UpdateAsync(state => Release(state, attempt, stream)).ConfigureAwait(false);

        // Any later exchange would tell the target as well. This one keeps the pause short.
        await gossip.PollAsync(stream.Target.Silo).WaitAsync(cancellationToken).ConfigureAwait(false);
    }

    /// <summary>
    /// Lets calls into an attempt's partitions again, however it ended. A release whose write failed may still reach
    /// the disk, so they stay frozen until a later write has settled that.
    /// </summary>
    public async Task ReopenAsync(int[] partitions, TimeSpan retryAfter, CancellationToken cancellationToken)
    {
        while (keeper.IsInDoubt)
        {
            await keeper.UpdateAsync(state => state).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (keeper.IsInDoubt)
            {
                await Task.Delay(retryAfter, cancellationToken).ConfigureAwait(false);
            }
        }

        gates.Watch(partitions, watcher: null);
        gates.SetFreeze(partitions, Freeze.None);
    }

    /// <summary>Gives the target those of its partitions that are still as they were at the attempt's start.</summary>
    private LocalState Release(LocalState state, HandoffAttempt attempt, HandoffStream stream)
    {
        var map = state.Map!;
        var target = stream.Target;
        if (!self.IsServing || map.IsLost(target.StoreId) || map.HasReplaced(target))
        {
            return state;
        }

        var released = stream
            .Partitions.Where(partition => state.Holdings[partition].Kind == HoldingKind.Owned)
            .Where(partition => map.Partitions[partition].IsSameAs(attempt.Source.Map!.Partitions[partition]))
            .ToHashSet();
        var next = map.With(
            (partition, entry) =>
                released.Contains(partition)
                    ? new PartitionEntry(target.StoreId, entry.Epoch + 1, attempt.Number, map.Branch)
                    : entry
        );
        var kept = state.With(
            (partition, holding) =>
                released.Contains(partition) ? Holding.ReleasedBy(next.Partitions[partition]) : holding
        );
        return kept with { Map = next };
    }
}
