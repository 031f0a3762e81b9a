using F2.Orleans.Cluster.Handoff;
using F2.Orleans.Cluster.State;
using F2.Storage;

namespace F2.Orleans.Cluster;

/// <summary>
/// Looks at a store's state again and again, and starts whatever it calls for: founding the dataset, inheriting from a lost store,
/// handing partitions over, dropping old copies. It remembers only what it has logged, so after a crash it goes on from the disk.
/// </summary>
internal sealed class Steward(Node node) : IAsyncDisposable
{
    private readonly Signal _wake = new();
    private readonly CancellationTokenSource _stopping = new();
    private Task _loop = Task.CompletedTask;
    private Task _sending = Task.CompletedTask;
    private Task _dropping = Task.CompletedTask;
    private string? _lastConflict;
    private int _lastMemberCount;

    public async Task StartAsync()
    {
        try
        {
            // A single silo serves from the moment that its start returns.
            await (node.Settings.InitialSiloCount == 1 ? DecideAsync() : Task.CompletedTask).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.DiskFull)
        {
            // It still serves what it has, and the loop tries again.
            node.Report("update its state", exception);
        }

        if (node.Keeper.State.Map is null)
        {
            node.Logger.WaitingForDataset(node.Name, node.Diagnosis.OfMissingDataset());
        }

        using (ExecutionContext.SuppressFlow())
        {
            _loop = Task.Run(LoopAsync);
        }
    }

    public void Wake() => _wake.Raise();

    public async ValueTask DisposeAsync()
    {
        await _stopping.CancelAsync().ConfigureAwait(false);
        await _loop.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await Task.WhenAll(_sending, _dropping).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private async Task LoopAsync()
    {
        while (true)
        {
            var next = _wake.Next;
            node.Gossip.StartPolls();
            node.Shelf.DropUnused();
            node.Server.DropUnused();
            if (node.IsServing)
            {
                await TryAsync("update its state", DecideAsync).ConfigureAwait(false);
                StartWork();
                LogNews();
            }

            // However many callers are waiting for news, the others are not asked more often than this.
            await Task.Delay(node.Settings.Heartbeat / 50, _stopping.Token).ConfigureAwait(false);
            await Signal.WaitAsync(next, node.Settings.Heartbeat, _stopping.Token).ConfigureAwait(false);
        }
    }

    private void StartWork()
    {
        if (
            _sending.IsCompleted
            && node.Phase == Phase.Running
            && !node.Fence.IsUp
            && node.Sender.Plan() is { Count: > 0 } moves
        )
        {
            _sending = Task.Run(() =>
                TryAsync("hand partitions over", () => node.Sender.SendAsync(moves, _stopping.Token))
            );
        }

        if (_dropping.IsCompleted && Janitor.Droppable(node).Count > 0)
        {
            _dropping = Task.Run(() =>
                TryAsync("drop partitions that have moved", () => Janitor.DropGarbageAsync(node, _stopping.Token))
            );
        }
    }

    private async Task TryAsync(string name, Func<Task> work)
    {
        try
        {
            await work().ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            node.Report(name, exception);
            await Task.Delay(node.Settings.Heartbeat, _stopping.Token).ConfigureAwait(false);
        }
    }

    private void LogNews()
    {
        if (node.Keeper.State.Map is not { } map)
        {
            return;
        }

        var conflict = Histories.Describe(map, _ => true);
        if (conflict is not null && conflict != _lastConflict)
        {
            node.Logger.FoundTwoHistories(node.Name, conflict);
        }

        var members = map.Members().Count();
        if (members > node.Settings.InitialSiloCount && members > _lastMemberCount)
        {
            node.Logger.OutgrewInitialSiloCount(node.Name, members, node.Settings.InitialSiloCount);
        }

        _lastConflict = conflict;
        _lastMemberCount = members;
    }

    private async Task DecideAsync()
    {
        // Founding rests on answers that were all given just now, by a single silo too.
        var answers = node.Keeper.State.Map is null ? await node.Gossip.PollAllAsync().ConfigureAwait(false) : null;
        await node
            .Keeper.UpdateAsync(state =>
                state with
                {
                    Map = state.Map is { } map ? NoteMoveIn(Introduce(Inherit(map))) : TryFound(answers),
                }
            )
            .ConfigureAwait(false);
        await node.Fence.TryLiftAsync().ConfigureAwait(false);
    }

    /// <summary>With no dataset in sight and enough empty stores up, the one with the lowest id founds it. The others then join.</summary>
    private ClusterMap? TryFound(List<NodeStatus>? answers)
    {
        var founders = answers?.Append(node.Status()).DistinctBy(peer => peer.StoreId).ToList();
        if (
            founders is null
            || founders.Count < node.Settings.InitialSiloCount
            || answers!
                .Concat(node.Peers.All)
                .Any(peer =>
                    peer.Map is not null || peer.Phase != Phase.Running || peer.StoreId.CompareTo(node.Id) <= 0
                )
        )
        {
            return null;
        }

        return ClusterMap.Found(founders.Select(peer => (peer.StoreId, peer.Location)));
    }

    private ClusterMap NoteMoveIn(ClusterMap map) =>
        node.Settings.MovesIn && map.Stores[node.Id] is { HasMovedIn: false } entry
            ? map.With(node.Id, entry with { HasMovedIn = true })
            : map;

    /// <summary>A new store takes partitions only once all others know of it. Otherwise one of them could later inherit those from under it.</summary>
    private ClusterMap Introduce(ClusterMap map)
    {
        var entry = map.Stores[node.Id];
        if (entry.IsKnownToAll || !AllOthersSay(map, theirs => theirs.Stores.ContainsKey(node.Id)))
        {
            return map;
        }

        return map.With(node.Id, entry with { IsKnownToAll = true });
    }

    /// <summary>
    /// Takes a lost store's partitions, as empty, once every other store has recorded that this one is its heir. From then on none of them
    /// listens to the lost store, and what they had heard from it is in this map, so a partition that it had handed over stays where it is.
    /// </summary>
    private ClusterMap Inherit(ClusterMap map)
    {
        var lost = map
            .Partitions.Select(entry => entry.Owner)
            .Distinct()
            .Where(owner => map.IsLost(owner) && map.HeirOf(owner) == node.Id)
            .ToHashSet();
        if (lost.Count == 0 || !AllOthersSay(map, theirs => lost.All(store => theirs.HeirOf(store) == node.Id)))
        {
            return map;
        }

        return map.With((partition, entry) => lost.Contains(entry.Owner) ? map.TakenBy(node.Id, partition) : entry);
    }

    /// <summary>Whether something holds in every other member's map. While a store is restoring, the map may lack members.</summary>
    private bool AllOthersSay(ClusterMap map, Func<ClusterMap, bool> holds) =>
        !node.Fence.IsUp
        && node.Peers.OtherMembers(map, node.Id) is { } members
        && members.TrueForAll(member => !member.IsRestoring && holds(member.Map!));
}
