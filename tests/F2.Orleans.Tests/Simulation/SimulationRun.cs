using F2.Orleans.Tests.Clusters;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.Simulation;

/// <summary>One seed: random events on a small embedded cluster under load, and then the checks.</summary>
internal sealed class SimulationRun : ISimulationRun
{
    private const int Events = 10;
    private const int MaxMachines = 4;

    private readonly int _seed;
    private readonly Tally _tally;
    private readonly Random _random;
    private readonly FaultyNetwork _network;
    private readonly SimulatedCluster _cluster;
    private readonly RecordingClients _clients;
    private readonly Operator _operator;
    private readonly List<string> _story = [];

    public SimulationRun(int seed, Tally tally)
    {
        _seed = seed;
        _tally = tally;
        _random = new Random(seed);
        _network = new FaultyNetwork(seed, maxLatenessMs: 600);
        _cluster = new SimulatedCluster
        {
            Network = message => _network.CarryAsync(message.From, message.To, message.Deliver),
            OwnerWaitTimeout = TimeSpan.FromMilliseconds(100),

            // Large values go as parcels, and writers soon have to wait for a handoff.
            Adjust = settings =>
                settings with
                {
                    CallTimeout = TimeSpan.FromMilliseconds(250),
                    MaxMessageBytes = 4000,
                    ChangedKeyBytes = 400,
                },
        };
        _clients = new RecordingClients(Entrances, clients: 5, keys: 12, tally);
        _operator = new Operator(_cluster, _clients, tally);
    }

    public string Story => string.Join("; ", _story);

    public string Nodes => _operator.Describe();

    private List<Machine> Machines => _operator.Machines;

    public async Task RunAsync()
    {
        await _operator.AddAsync(_random.Next(1, 4));
        await RecoverAsync();

        await ChangeNetworkAsync();
        using var stop = new CancellationTokenSource();
        var owners = new OwnerCheck<SimulatedNode>(() => _cluster.Serving, EpochServedBy, node => node.Node.Self.Id);
        var load = Task.WhenAll(_clients.RunAsync(_seed, stop.Token), owners.RunAsync(stop.Token));
        try
        {
            await Task.Delay(_random.Next(100));
            await BackUpAsync(Machines);
            for (var i = 0; i < Events; i++)
            {
                await NextEventAsync();
                await Task.Delay(_random.Next(150));
            }

            await RecoverAsync();
        }
        finally
        {
            await stop.CancelAsync();
            await load;
        }

        await _clients.ReadAllAsync();
        _clients.Check();
        await _cluster.AssertEachStoreHoldsOnlyItsOwnAsync();

        // A store that stops serving logs an error, and the operator has given none a reason to but a conflict.
        var errors = _cluster.Log.Entries.Where(entry => entry.Level == LogLevel.Error);
        Assert.All(errors, error =>
            Assert.True(_operator.HasMetConflict && error.Text.Contains("two histories"), error.Text)
        );
    }

    public ValueTask DisposeAsync() => _cluster.DisposeAsync();

    private static long? EpochServedBy(SimulatedNode node, int partition)
    {
        var epoch = node.Node.Keeper.State.Holdings[partition].Epoch;
        return node.Node.Self.Serves(partition) && node.IsAlive ? epoch : null;
    }

    private List<Entrance> Entrances() =>
        _cluster.Serving.ConvertAll(node => new Entrance(node.Node.Parts.Router, () => node.IsAlive));

    private Task NextEventAsync() =>
        _random.Next(12) switch
        {
            0 or 1 => JoinAsync(),
            2 => DrainAsync(),
            3 => CrashAsync(),
            4 => StartAsync(Some(Machines)),
            5 => BackUpAsync(Some(Machines)),
            6 or 7 => DisasterAsync(),
            8 or 9 => ChangeNetworkAsync(),
            _ => RecoverAsync(),
        };

    private async Task JoinAsync()
    {
        if (Machines.Count < MaxMachines)
        {
            Note("joins", "a machine joins");
            await _operator.AddAsync(1);
        }
    }

    private async Task DrainAsync()
    {
        var (asked, leaving) = (Any(Machines), Any(Machines));
        if (asked.IsUp)
        {
            Note("drains asked for", $"drain {leaving}");
            await Operator.DrainAsync(asked, leaving);
        }
    }

    private async Task CrashAsync()
    {
        var machine = Any(Machines);
        Note("crashes", $"{machine} crashes");
        Operator.Crash(machine, _random.Next());
        if (_random.Next(2) == 0)
        {
            await StartAsync([machine]);
        }
    }

    private async Task StartAsync(List<Machine> machines)
    {
        foreach (var machine in machines.Where(machine => !machine.IsUp))
        {
            Note("restarts", $"{machine} starts");
            await _operator.StartAsync(machine);
        }
    }

    private async Task BackUpAsync(List<Machine> machines)
    {
        Note("backups", $"back up {string.Join(", ", machines)}");
        foreach (var machine in machines)
        {
            await Operator.BackUpAsync(machine);
        }
    }

    /// <summary>
    /// Disks are destroyed and restored. Often the machines that keep theirs lose power too, and stay down.
    /// </summary>
    private async Task DisasterAsync()
    {
        var backedUp = Machines.FindAll(machine => machine.Backup is not null);
        if (backedUp.Count == 0)
        {
            return;
        }

        var victims = _random.Next(2) == 0 ? backedUp : Some(Machines);
        var survivors = Machines.Except(victims).ToList();
        if (_random.Next(2) == 0)
        {
            Note("power cuts", "the power fails");
            survivors.ForEach(machine => Operator.Crash(machine, _random.Next()));
        }

        Note("disasters", $"the disks of {string.Join(", ", victims)} are destroyed");
        await _operator.DestroyAsync(victims);
        await StartAsync([.. victims.Intersect(Machines)]);
    }

    private Task ChangeNetworkAsync()
    {
        _network.FaultRate = _random.GetItems([0, 0.05, 0.15, 0.4], 1)[0];
        var cutOff = _random.Next(4) == 0 ? Any(Machines) : null;
        _network.CutOff = cutOff?.Silo;
        Note("network changes", $"fault rate {_network.FaultRate}{(cutOff is null ? "" : $", {cutOff} cut off")}");
        return Task.CompletedTask;
    }

    private Task RecoverAsync()
    {
        Note("recoveries", "recover");
        _network.FaultRate = Math.Min(_network.FaultRate, 0.02);
        _network.CutOff = null;
        return _operator.RecoverAsync();
    }

    private Machine Any(List<Machine> machines) => machines[_random.Next(machines.Count)];

    private List<Machine> Some(List<Machine> machines)
    {
        var certain = Any(machines);
        return machines.FindAll(machine => machine == certain || _random.Next(2) == 0);
    }

    private void Note(string kind, string text)
    {
        _tally.Count(kind);
        _story.Add(text);
    }
}
