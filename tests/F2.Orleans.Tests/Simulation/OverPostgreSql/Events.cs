using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

/// <summary>What can befall the cluster. Most events do not wait for their effects, so they overlap.</summary>
internal sealed class Events(
    Fleet fleet,
    Wires wires,
    RecordingClients clients,
    Marks marks,
    Random random,
    Action<string, string> note
)
{
    /// <summary>
    /// A taker that stalls for a third of this starts its watch again. With a shorter one, takeovers starve on a
    /// machine that is overloaded.
    /// </summary>
    public static readonly TimeSpan Lease = TimeSpan.FromSeconds(2);

    private const int MaxNodes = 4;
    private const int RandomEvents = 10;

    // A failed look at the database starts the watch of a lease again, so at higher rates a takeover takes long.
    private const double CalmFaultRate = 0.02;
    private static readonly double[] FaultRates = [0, CalmFaultRate, 0.05, 0.15];

    public async Task RunAsync()
    {
        Func<Task>[] possible =
        [
            JoinAsync,
            JoinAsync,
            RestartAsync,
            RestartAsync,
            () => OnAnyNodeAsync(StopAsync),
            () => OnAnyNodeAsync(CrashAsync),
            () => OnAnyNodeAsync(DestroyAsync),
            () => OnAnyNodeAsync(DeclareDeadAsync),
            () => OnAnyNodeAsync(node => CutAsync(node, Reach.Everything)),
            () => OnAnyNodeAsync(node => CutAsync(node, Reach.Database)),
            () => OnAnyNodeAsync(node => CutAsync(node, Reach.Peers)),
            () => OnAnyNodeAsync(DamageCacheAsync),
            () => CutAsync(node: null, Reach.Database),
            DestroyAllAsync,
            JoinAndLeaveAsync,
            RecoverAsync,
        ];

        // Every seed has these two, because they need a calm cluster, which chance seldom leaves.
        Func<Task>[] events = [FenceLiveNodeAsync, ScaleToZeroAsync, .. random.GetItems(possible, RandomEvents)];
        random.Shuffle(events);
        foreach (var happenAsync in events)
        {
            ChangeConditions();
            await happenAsync();
            await PauseAsync(maxLeases: 0.5);
        }

        await LeaveRepeatsOnTheirWayAsync();
    }

    private void ChangeConditions()
    {
        wires.FaultRate = Any(FaultRates);
        clients.OnlyRead = random.Next(5) == 0;
    }

    private async Task JoinAsync()
    {
        if (fleet.Running.Count < MaxNodes)
        {
            note("joins", "a node joins");
            await fleet.StartAsync(directory: null);
        }
    }

    private async Task RestartAsync()
    {
        if (fleet.Running.Count < MaxNodes && fleet.Idle.Count > 0)
        {
            await RestartOnAsync(Any(fleet.Idle));
        }
    }

    private Task RestartOnAsync(string directory)
    {
        note("restarts", $"a node starts in {Path.GetFileName(directory)}");
        return fleet.StartAsync(directory);
    }

    private Task StopAsync(TestNode node)
    {
        note("planned stops", $"{Fleet.NameOf(node)} stops");
        return fleet.StopAsync(node);
    }

    private async Task CrashAsync(TestNode node)
    {
        note("crashes", $"{Fleet.NameOf(node)} crashes");
        await fleet.CrashAsync(node);
        if (random.Next(2) == 0)
        {
            await RestartOnAsync(node.Directory);
        }
    }

    private async Task DestroyAsync(TestNode node)
    {
        note("crashes with the directory lost", $"{Fleet.NameOf(node)} is destroyed");
        await Fleet.DestroyAsync(node);
        if (random.Next(2) == 0)
        {
            node.DeclareDead();
        }
    }

    private async Task DestroyAllAsync()
    {
        note("losses of all nodes", "all nodes are destroyed");
        await Task.WhenAll(fleet.Running.Select(Fleet.DestroyAsync));
        await JoinAsync();
    }

    private Task DeclareDeadAsync(TestNode node)
    {
        node.MissesDeaths = random.Next(2) == 0;
        note("live nodes declared dead", $"{Fleet.NameOf(node)} is declared dead, unaware: {node.MissesDeaths}");
        fleet.DeclareDead(node);
        return Task.CompletedTask;
    }

    private async Task CutAsync(TestNode? node, Reach lost)
    {
        var length = Lease * (1.1 + (0.8 * random.NextDouble()));
        var outage = BeginOutage(node, lost, Task.Delay(length));
        if (random.Next(2) == 0)
        {
            await outage.End;
        }
    }

    /// <summary>Cuts a node off until the others have taken over from it, and lets it wake with what it had.</summary>
    private async Task FenceLiveNodeAsync()
    {
        await RecoverAsync();
        var node = Any(fleet.Running);
        var others = fleet.Running.FindAll(other => other != node);
        var session = node.Session.Id;
        var end = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        clients.OnlyRead = false;
        await PauseAsync(maxLeases: 0.3);
        BeginOutage(node, Any([Reach.Database, Reach.Everything]), end.Task);
        try
        {
            await Gate.UntilAsync(() => others.TrueForAll(other => HasSeenEnd(other, session)));
            await PauseAsync(maxLeases: 0.5);
        }
        finally
        {
            end.SetResult();
        }

        static bool HasSeenEnd(TestNode other, Guid session) => !other.Node.Observer.View.Sessions.ContainsKey(session);
    }

    /// <summary>The node that stops last leaves a current cache, and each of the others a stale one.</summary>
    private async Task ScaleToZeroAsync()
    {
        await RecoverAsync();
        clients.OnlyRead = false;
        var nodes = await StopAllInTurnAsync();
        await RestartOnAsync(nodes[^1].Directory);
        await fleet.RecoverAsync(leastNodes: 1);
        await StopAllInTurnAsync();
        await RestartOnAsync(nodes[0].Directory);
        await fleet.RecoverAsync(leastNodes: 1);
    }

    private async Task<List<TestNode>> StopAllInTurnAsync()
    {
        var nodes = fleet.Running;
        foreach (var node in nodes)
        {
            await Task.Delay(Lease / 5);

            // A hasty node would stop before it had released everything.
            await node.Node.LingerAsync(CancellationToken.None);
            await Gate.UntilAsync(() => node.Session.Tenures.Count == 0);
            await StopAsync(node);
        }

        return nodes;
    }

    /// <summary>Partitions go away and come back, and their owner is lost before it has written them again.</summary>
    private async Task JoinAndLeaveAsync()
    {
        var earlier = fleet.Running;
        clients.OnlyRead = false;
        await JoinAsync();
        await PauseAsync(maxLeases: 1);
        clients.OnlyRead = true;
        foreach (var joined in fleet.Running.Except(earlier))
        {
            await StopAsync(joined);
        }

        await PauseAsync(maxLeases: 0.5);
        await OnAnyNodeAsync(CrashAsync);
        await RecoverAsync();
    }

    private async Task DamageCacheAsync(TestNode node)
    {
        var isWhileStopped = random.Next(2) == 0;
        if (isWhileStopped)
        {
            await StopAsync(node);
        }

        note("damaged caches", $"the cache of {Fleet.NameOf(node)} is damaged");
        marks.ForgetCache(node.Directory);
        fleet.DamageCache(node.Directory);
        if (isWhileStopped)
        {
            await RestartOnAsync(node.Directory);
        }
    }

    /// <summary>These arrive after the last write, so nothing hides what harm they do.</summary>
    private async Task LeaveRepeatsOnTheirWayAsync()
    {
        await RecoverAsync();
        note("last bursts of faults", "a last burst of faults");
        clients.OnlyRead = false;
        wires.FaultRate = 0.3;
        await Task.Delay(Lease / 2);
    }

    private async Task RecoverAsync()
    {
        note("recoveries", "recover");
        wires.FaultRate = Math.Min(wires.FaultRate, CalmFaultRate);
        await wires.UntilOutagesEndAsync();
        await fleet.RecoverAsync(leastNodes: 2);
    }

    private Outage BeginOutage(TestNode? node, Reach lost, Task end)
    {
        var outage = new Outage(node, lost, IsSilent: lost == Reach.Everything || random.Next(2) == 0, end);
        var kind = (node, lost) switch
        {
            (null, _) => "outages of the database",
            (_, Reach.Database) => "cuts from the database",
            (_, Reach.Peers) => "cuts from the peers",
            _ => "freezes",
        };
        note(kind, $"{(node is null ? "every node" : Fleet.NameOf(node))} loses {lost}, silently: {outage.IsSilent}");
        wires.Add(outage);
        return outage;
    }

    private Task OnAnyNodeAsync(Func<TestNode, Task> happenAsync) =>
        fleet.Running is { Count: > 0 } nodes ? happenAsync(Any(nodes)) : JoinAsync();

    private Task PauseAsync(double maxLeases) => Task.Delay(Lease * maxLeases * random.NextDouble());

    private T Any<T>(IReadOnlyList<T> choices) => choices[random.Next(choices.Count)];
}
