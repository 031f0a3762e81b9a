using System.Collections.Concurrent;
using System.Diagnostics;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using F2.Orleans.Cluster.Transport;
using F2.Storage;
using F2.Storage.Operations;
using F2.Storage.Runtime;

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

    private long _firstOpenAttempt = Migration.LastVersionOf(node.Store);
    private volatile Dictionary<int, Guid> _transfers = [];

    public long FirstOpenAttempt => Volatile.Read(ref _firstOpenAttempt);

    public Dictionary<int, Guid> Transfers => _transfers;

    /// <summary>Set when a scan meets damage. A copy would then pass off a damaged key as absent, so none is tried again in this run.</summary>
    public string? Damage { get; private set; }

    /// <summary>The owned partitions that belong in a store that is running, by that store.</summary>
    public Dictionary<NodeStatus, int[]> Plan()
    {
        var state = node.Keeper.State;
        return state.Map is not { Stores.Count: > 1 } map || Damage is not null ? [] : state.Held(HoldingKind.Owned).GroupBy(map.HomeOf)
            .Select(home => (Target: home.Key is { } store && store != node.Id && map.Stores[store].IsKnownToAll ? node.Peers.Find(store) : null, Partitions: home.ToArray()))
            .Where(move => move.Target?.Phase == Phase.Running).ToDictionary(move => move.Target!, move => move.Partitions);
    }

    public async Task SendAsync(Dictionary<NodeStatus, int[]> moves, CancellationToken cancellationToken)
    {
        var (attempt, source) = (FirstOpenAttempt, node.Status());
        Dictionary<int, HandoffStream> streams = [];
        try
        {
            foreach (var (target, partitions) in moves.Where(move => move.Value.All(partition => source.Owned[partition])))
            {
                // A target refuses while it is still dropping an earlier copy.
                var stream = new HandoffStream(node, transport.To(target.Silo), source, attempt, target, partitions);
                if (await stream.TrySendAsync(isLast: false, cancellationToken).ConfigureAwait(false))
                {
                    Array.ForEach(partitions, partition => streams[partition] = stream);
                }
            }

            _transfers = streams.ToDictionary(stream => stream.Key, stream => stream.Value.Target.StoreId);
            await (streams.Count == 0 ? Task.Delay(node.Settings.Heartbeat / 4, cancellationToken) : MoveAsync(streams, source.Map!, attempt, cancellationToken)).ConfigureAwait(false);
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

    private async Task MoveAsync(Dictionary<int, HandoffStream> streams, ClusterMap map, long attempt, CancellationToken cancellationToken)
    {
        var (clock, targets) = (Stopwatch.StartNew(), streams.Values.Distinct().ToList());
        var changed = targets.ToDictionary(target => target, _ => new ConcurrentDictionary<byte[], bool>(KeyComparer.Instance));
        foreach (var (partition, stream) in streams)
        {
            node.Partitions.Watch(partition, key => changed[stream][key] = true);
        }

        await CopyAsync(streams, cancellationToken).ConfigureAwait(false);
        var longestPause = TimeSpan.Zero;
        foreach (var target in targets)
        {
            for (var chases = 0; chases == 0 || (chases < MaxChases && changed[target].Count > FewChanges); chases++)
            {
                await CopyChangesAsync(target, changed[target], cancellationToken).ConfigureAwait(false);
                await target.SyncAsync(cancellationToken).ConfigureAwait(false);
            }

            var frozenAt = clock.Elapsed;
            await FreezeAndReleaseAsync(target, changed[target], map, attempt, cancellationToken).ConfigureAwait(false);
            longestPause = clock.Elapsed - frozenAt > longestPause ? clock.Elapsed - frozenAt : longestPause;
        }

        var bytes = targets.Sum(target => target.BytesSent);
        node.Logger.HandedOver(node.Name, streams.Count, bytes, clock.ElapsedMilliseconds, (long)longestPause.TotalMilliseconds);
    }

    /// <summary>A hash index cannot be searched by prefix, so one scan of the whole store serves all partitions that are moving.</summary>
    private async Task CopyAsync(Dictionary<int, HandoffStream> streams, CancellationToken cancellationToken)
    {
        var (clock, bytes) = (Stopwatch.StartNew(), 0.0);
        await foreach (var record in node.Store.ScanAsync(cancellationToken).ConfigureAwait(false))
        {
            if (streams.TryGetValue(Operation.PartitionOf(record.Key.Span), out var stream))
            {
                await stream.AddAsync(new MovedRecord(record.Key, record.Value, record.Version.Value), cancellationToken).ConfigureAwait(false);
                var ahead = TimeSpan.FromSeconds((bytes += record.Key.Length + record.Value.Length) / node.Settings.HandoffBytesPerSecond) - clock.Elapsed;
                await (ahead > TimeSpan.FromMilliseconds(10) ? Task.Delay(ahead, cancellationToken) : Task.CompletedTask).ConfigureAwait(false);
            }
        }
    }

    /// <summary>A key leaves the set before it is read, so a change that comes later puts it back.</summary>
    private async Task CopyChangesAsync(HandoffStream target, ConcurrentDictionary<byte[], bool> changed, CancellationToken cancellationToken)
    {
        foreach (var keys in changed.Keys.Chunk(32))
        {
            Array.ForEach(keys, key => changed.TryRemove(key, out _));
            var found = await Task.WhenAll(keys.Select(key => node.Partitions.ReadAsync(key, cancellationToken).AsTask())).ConfigureAwait(false);
            for (var i = 0; i < keys.Length; i++)
            {
                await target.AddAsync(new MovedRecord(keys[i], found[i].Value, found[i].VersionNumber), cancellationToken).ConfigureAwait(false);
            }
        }
    }

    private async Task FreezeAndReleaseAsync(HandoffStream target, ConcurrentDictionary<byte[], bool> changed, ClusterMap map, long attempt, CancellationToken cancellationToken)
    {
        target.IsFrozen = true;
        Array.ForEach(target.Partitions, partition => node.Partitions.SetFrozen(partition, true));
        await node.Partitions.DrainAsync(target.Partitions, cancellationToken).ConfigureAwait(false);
        await CopyChangesAsync(target, changed, cancellationToken).ConfigureAwait(false);
        await target.SendAsync(isLast: true, cancellationToken).ConfigureAwait(false);

        await node.Keeper.UpdateAsync(state => !node.IsServing || state.Map!.IsLost(target.Target.StoreId) ? state : state with
        {
            Map = state.Map.With((partition, entry) =>
                target.Partitions.Contains(partition) && entry == map.Partitions[partition] ? new Ownership(target.Target.StoreId, entry.Epoch + 1, attempt) : entry),
        }).ConfigureAwait(false);

        // Any later exchange would tell the target as well. This one keeps the pause short.
        await node.Gossip.PollAsync(target.Target.Silo).WaitAsync(cancellationToken).ConfigureAwait(false);
    }

    /// <summary>A release whose write failed may still reach the disk, so the partitions stay frozen until a later write has settled that.</summary>
    private async Task EndAsync(IEnumerable<int> partitions, long attempt, CancellationToken cancellationToken)
    {
        while (node.Keeper.IsInDoubt)
        {
            await node.Keeper.UpdateAsync(state => state).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await (node.Keeper.IsInDoubt ? Task.Delay(node.Settings.Heartbeat, cancellationToken) : Task.CompletedTask).ConfigureAwait(false);
        }

        foreach (var partition in partitions)
        {
            node.Partitions.Watch(partition, null);
            node.Partitions.SetFrozen(partition, false);
        }

        _transfers = [];
        Volatile.Write(ref _firstOpenAttempt, attempt + 1);
        node.Announce();
    }
}
