using System.Diagnostics;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using F2.Orleans.Cluster.Transport;
using F2.Storage;

namespace F2.Orleans.Cluster.Handoff;

/// <summary>
/// The source's side of a handoff: copy while serving, freeze, copy the rest, and once the target has staged it all, release.
/// The release on this disk is the one step that decides. Before it, any failure leaves the partitions here; after it, they are the target's.
/// </summary>
internal sealed class HandoffSender(Node node, ITransport transport)
{
    // Changes are chased until so few are left that copying them under the freeze is quick, or until it is clear that they never will be.
    private const int FewChanges = 256;
    private const int MaxChases = 8;

    private long _firstOpenAttempt = node.Store.Host.LastVersion;
    private volatile Dictionary<int, Guid> _transfers = [];

    public long FirstOpenAttempt => Volatile.Read(ref _firstOpenAttempt);

    public Dictionary<int, Guid> Transfers => _transfers;

    /// <summary>Set when a scan meets damage. A copy would then pass off a damaged key as absent, so none is tried again in this run.</summary>
    public string? Damage { get; private set; }

    /// <summary>The owned partitions that belong in a store that is running, by that store.</summary>
    public Dictionary<NodeStatus, int[]> Plan()
    {
        var state = node.Keeper.State;
        return state.Map is not { Stores.Count: > 1 } map || Damage is not null
            ? []
            : state
                .Held(HoldingKind.Owned)
                .GroupBy(map.HomeOf)
                .Select(home =>
                    (
                        Target: home.Key is { } store && store != node.Id && map.Stores[store].IsKnownToAll
                            ? node.Peers.Find(store)
                            : null,
                        Partitions: home.ToArray()
                    )
                )
                .Where(move => move.Target is { Phase: Phase.Running, IsRestoring: false })
                .ToDictionary(move => move.Target!, move => move.Partitions);
    }

    public async Task SendAsync(Dictionary<NodeStatus, int[]> moves, CancellationToken cancellationToken)
    {
        var (attempt, source) = (FirstOpenAttempt, node.Status());
        Dictionary<int, HandoffStream> streams = [];
        var changed = new ChangedKeys(node.Settings.ChangedKeyBytes);
        try
        {
            // A store that opened on a full disk has not yet made sure that its next run counts on from here.
            await node.Store.Host.RaiseVersionsAsync(attempt).ConfigureAwait(false);
            foreach (
                var (target, partitions) in moves.Where(move => move.Value.All(partition => source.Owned[partition]))
            )
            {
                // A target refuses while it is still dropping an earlier copy.
                var stream = new HandoffStream(
                    node,
                    transport.To(target.Silo),
                    source,
                    attempt,
                    target,
                    partitions,
                    changed
                );
                if (await stream.TrySendAsync(isLast: false, cancellationToken).ConfigureAwait(false))
                {
                    Array.ForEach(partitions, partition => streams[partition] = stream);
                }
            }

            _transfers = streams.ToDictionary(stream => stream.Key, stream => stream.Value.Target.StoreId);
            await (
                streams.Count == 0
                    ? Task.Delay(node.Settings.Heartbeat / 4, cancellationToken)
                    : MoveAsync(streams, changed, source.Map!, attempt, cancellationToken)
            ).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            Damage = exception.Message;
            throw;
        }
        finally
        {
            await EndAsync(streams.Keys, attempt, cancellationToken).ConfigureAwait(false);
        }
    }

    private async Task MoveAsync(
        Dictionary<int, HandoffStream> streams,
        ChangedKeys changed,
        ClusterMap map,
        long attempt,
        CancellationToken cancellationToken
    )
    {
        var clock = Stopwatch.StartNew();
        var targets = streams.Values.Distinct().ToList();
        var copy = new HandoffCopy(node, streams, changed, cancellationToken);
        foreach (var partition in streams.Keys)
        {
            node.Partitions.Watch(partition, changed);
        }

        await copy.CopyAllAsync().ConfigureAwait(false);
        var longestPause = TimeSpan.Zero;
        foreach (var target in targets)
        {
            for (var chases = 0; chases == 0 || (chases < MaxChases && changed.Count > FewChanges); chases++)
            {
                await copy.CopyChangesAsync().ConfigureAwait(false);
                await target.SyncAsync(cancellationToken).ConfigureAwait(false);
            }

            var frozenAt = clock.Elapsed;
            await FreezeAndReleaseAsync(target, copy, map, attempt, cancellationToken).ConfigureAwait(false);
            longestPause = clock.Elapsed - frozenAt > longestPause ? clock.Elapsed - frozenAt : longestPause;
        }

        var bytes = targets.Sum(target => target.BytesSent);
        node.Logger.HandedOver(
            node.Name,
            streams.Count,
            bytes,
            clock.ElapsedMilliseconds,
            (long)longestPause.TotalMilliseconds
        );
    }

    private async Task FreezeAndReleaseAsync(
        HandoffStream target,
        HandoffCopy copy,
        ClusterMap map,
        long attempt,
        CancellationToken cancellationToken
    )
    {
        target.IsFrozen = true;
        node.Partitions.SetFreeze(target.Partitions, Freeze.Changes);
        await node.Partitions.DrainChangesAsync(target.Partitions, cancellationToken).ConfigureAwait(false);
        await copy.CopyLastChangesAsync(target).ConfigureAwait(false);
        await target.SendAsync(isLast: true, cancellationToken).ConfigureAwait(false);

        // Reads go on up to here, also while this disk or the target is slow.
        await node.Store.Host.MakeDurableAsync().ConfigureAwait(false);
        node.Partitions.SetFreeze(target.Partitions, Freeze.All);
        await node.Keeper.UpdateAsync(state => Release(state, target, map, attempt)).ConfigureAwait(false);

        // Any later exchange would tell the target as well. This one keeps the pause short.
        await node.Gossip.PollAsync(target.Target.Silo).WaitAsync(cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Gives the target those of its partitions that are still as they were in the map at the attempt's start.</summary>
    private LocalState Release(LocalState state, HandoffStream stream, ClusterMap start, long attempt)
    {
        var map = state.Map!;
        var target = stream.Target;
        if (!node.IsServing || map.IsLost(target.StoreId) || map.HasReplaced(target))
        {
            return state;
        }

        var released = stream
            .Partitions.Where(partition => state.Holdings[partition].Kind == HoldingKind.Owned)
            .Where(partition => map.Partitions[partition].IsSameAs(start.Partitions[partition]))
            .ToHashSet();
        var next = map.With(
            (partition, entry) =>
                released.Contains(partition)
                    ? new Ownership(target.StoreId, entry.Epoch + 1, attempt, map.Branch)
                    : entry
        );
        return (state with { Map = next }).With(
            (partition, holding) =>
                released.Contains(partition) ? Holding.ReleasedBy(next.Partitions[partition]) : holding
        );
    }

    /// <summary>A release whose write failed may still reach the disk, so the partitions stay frozen until a later write has settled that.</summary>
    private async Task EndAsync(IEnumerable<int> partitions, long attempt, CancellationToken cancellationToken)
    {
        while (node.Keeper.IsInDoubt)
        {
            await node.Keeper.UpdateAsync(state => state).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await (
                node.Keeper.IsInDoubt ? Task.Delay(node.Settings.Heartbeat, cancellationToken) : Task.CompletedTask
            ).ConfigureAwait(false);
        }

        foreach (var partition in partitions)
        {
            node.Partitions.Watch(partition, null);
        }

        node.Partitions.SetFreeze(partitions, Freeze.None);
        _transfers = [];
        Volatile.Write(ref _firstOpenAttempt, attempt + 1);
        node.Announce();
    }
}
