using F2.Orleans.Embedded.State;
using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;
using F2.Storage;

namespace F2.Orleans.Tests.Simulation;

/// <summary>Runs the machines of a simulated cluster, and follows the manual after each disaster.</summary>
internal sealed class Operator(SimulatedCluster cluster, RecordingClients clients, Tally tally)
{
    private static readonly TimeSpan CommandPatience = TimeSpan.FromMilliseconds(300);

    private readonly List<(HashSet<int> Partitions, long Start)> _losses = [];
    private readonly HashSet<int> _everLost = [];
    private int _machinesSoFar;
    private bool _hasDataset;

    public List<Machine> Machines { get; } = [];

    /// <summary>Whether a disaster has left a partition with two histories.</summary>
    public bool HasMetConflict { get; private set; }

    /// <summary>Adds machines with empty disks.</summary>
    public async Task AddAsync(int count)
    {
        var added = Enumerable.Range(0, count).Select(_ => new Machine($"machine {++_machinesSoFar}")).ToList();
        Machines.AddRange(added);
        foreach (var machine in added)
        {
            await StartAsync(machine);
        }
    }

    /// <summary>
    /// Starts a silo with InitialSiloCount set to the number of machines, as the manual asks for a restore.
    /// </summary>
    public async Task StartAsync(Machine machine)
    {
        // Enough empty stores would found a dataset of their own while all others are down.
        var isEmpty = machine.Silo is null || (StateOf(machine).Map is null && machine.Backup is null);
        var count = isEmpty && _hasDataset ? GrainKey.PartitionCount : Machines.Count;
        machine.Silo = await cluster.StartAsync(machine.Disk, initialSiloCount: count);
    }

    public static void Crash(Machine machine, int seed)
    {
        if (!machine.IsUp)
        {
            return;
        }

        var silo = machine.Silo;
        silo.Crash(seed);
        machine.Disk = silo.Remains;

        // This only keeps what is left of it from using the processor.
        _ = silo.Node.DisposeAsync().AsTask();
    }

    public static async Task BackUpAsync(Machine machine)
    {
        if (machine.IsUp && machine.Silo.Node.Keeper.State.Map is not null)
        {
            var backup = new SimulatedDisk();
            await machine.Silo.Node.Store.BackUpAsync(backup);
            machine.Backup = backup;
        }
    }

    /// <summary>Destroys disks, and restores those that have a backup. It starts no silo.</summary>
    public async Task DestroyAsync(List<Machine> victims)
    {
        var start = KeyHistory.Now;
        victims.ForEach(victim => Crash(victim, seed: 0));
        var survivors = Machines.Except(victims).ToList();
        var lost = Enumerable
            .Range(0, GrainKey.PartitionCount)
            .Where(partition => victims.Exists(victim => HadLiveCopy(victim, partition, survivors)));
        _losses.Add(([.. lost], start));
        _everLost.UnionWith(_losses[^1].Partitions);

        foreach (var victim in victims)
        {
            if (victim.Backup is null)
            {
                Machines.Remove(victim);
                tally.Count("disks lost without a backup");
            }
            else
            {
                victim.Disk = await victim.Backup.RestoreAsync();
                tally.Count("restores");
            }
        }
    }

    /// <summary>Asks for a drain and does not wait for its end.</summary>
    public static Task DrainAsync(Machine asked, Machine leaving) =>
        TryAsync(
            token => asked.Silo.Administrator.DrainAsync(leaving.Silo.Node.Self.Id, token),
            TimeSpan.FromMilliseconds(50)
        );

    /// <summary>
    /// Starts every silo, mends what the disasters have left, and waits until all partitions are at home.
    /// </summary>
    public async Task RecoverAsync()
    {
        foreach (var machine in Machines.Where(machine => !machine.IsUp))
        {
            await StartAsync(machine);
        }

        await Gate.UntilAsync(async () =>
        {
            await Task.Delay(20);
            await MendAsync();
            return cluster.IsAtRest(Machines.Count)
                && Machines.TrueForAll(machine => !machine.Silo.Node.Self.IsRestoring);
        });

        _hasDataset = true;
        _losses.ForEach(loss => clients.AllowRewind(loss.Partitions, loss.Start, KeyHistory.Now));
        _losses.Clear();
        foreach (var drained in Machines.Where(IsDrained).ToList())
        {
            Crash(drained, seed: 0);
            Machines.Remove(drained);
            tally.Count("drained stores");
        }
    }

    /// <summary>What each store holds and knows, for whoever reads a failure.</summary>
    public string Describe() => string.Join('\n', Machines.Select(Describe));

    private static string Describe(Machine machine)
    {
        var self = machine.Silo.Node.Self;
        var state = StateOf(machine);
        var holdings = state.Holdings.CountBy(holding => holding.Kind);
        var stores = state.Map?.Stores.Select(store => $"{store.Key} {store.Value.State}") ?? [];
        return $"{machine} is {self.Id}, up: {machine.IsUp}, restoring: {self.IsRestoring}, refusal: {self.Refusal}, "
            + $"holds {string.Join(' ', holdings)}, knows {string.Join(", ", stores)}";
    }

    private static LocalState StateOf(Machine machine) => machine.Silo.DurableState;

    private static bool IsDrained(Machine machine) =>
        StateOf(machine).Map.Stores[machine.Silo.Node.Self.Id].State == F2StoreState.Drained;

    private static bool HadLiveCopy(Machine victim, int partition, List<Machine> survivors)
    {
        var holding = StateOf(victim).Holdings[partition];
        if (holding.Kind == HoldingKind.Released)
        {
            return !survivors.Exists(other =>
                StateOf(other).Holdings[partition] is { Kind: HoldingKind.Owned } owned && owned.Epoch >= holding.Epoch
            );
        }

        return holding.Kind is not (HoldingKind.Nothing or HoldingKind.Garbage);
    }

    /// <summary>
    /// Gives a command, which may be refused or take longer. The operator looks again in either case.
    /// </summary>
    private static async Task TryAsync(Func<CancellationToken, Task> command, TimeSpan patience)
    {
        using var timeout = new CancellationTokenSource(patience);
        try
        {
            await command(timeout.Token);
        }
        catch (Exception exception)
            when (exception
                    is OperationCanceledException
                        or InvalidOperationException
                        or ArgumentException
                        or F2StorageException
            ) { }
    }

    private async Task MendAsync()
    {
        if (Machines.Find(machine => StateOf(machine).Map is not null) is not { } member)
        {
            return;
        }

        var existing = Machines.Select(machine => machine.Silo.Node.Self.Id).ToHashSet();
        var stores = StateOf(member).Map.Stores;
        var hasNoActiveStore = existing.All(id =>
            stores.TryGetValue(id, out var entry) && entry.State != F2StoreState.Active
        );
        if (hasNoActiveStore)
        {
            await AddAsync(1);
            return;
        }

        foreach (
            var (gone, _) in stores.Where(store =>
                store.Value.State < F2StoreState.Drained && !existing.Contains(store.Key)
            )
        )
        {
            await TryAsync(token => member.Silo.Administrator.DeclareLostAsync(gone, token), CommandPatience);
        }

        // Every store that exists is running, so this is the truth. It must not be needed where one can be a witness.
        var statuses = Machines.ConvertAll(machine => machine.Silo.Node.Self.Status());
        if (statuses.Exists(status => status.IsRestoring) && !statuses.Exists(status => status.Owned.Contains(true)))
        {
            await TryAsync(member.Silo.Administrator.ConfirmRestoreAsync, CommandPatience);
        }

        foreach (var machine in Machines.Where(machine => StateOf(machine).Lacking(machine.Silo.Node.Self.Id).Any()))
        {
            await TryAsync(machine.Silo.Administrator.ResetMissingPartitionsAsync, CommandPatience);
        }

        await ResolveConflictsAsync();
    }

    /// <summary>
    /// A disk that is destroyed during a handoff can leave a copy on the other side, which then has writes that the
    /// restored store lacks. No other partition may have two histories.
    /// </summary>
    private async Task ResolveConflictsAsync()
    {
        if (Machines.Find(machine => StateOf(machine).Held(HoldingKind.Contested).Any()) is not { } chosen)
        {
            return;
        }

        var contested = StateOf(chosen).Held(HoldingKind.Contested).ToHashSet();
        Assert.Subset(_everLost, contested);
        if (!HasMetConflict)
        {
            tally.Count("seeds with two histories");
        }

        // The copy that is kept may be the older one.
        HasMetConflict = true;
        _losses.Add((contested, KeyHistory.Now));
        await TryAsync(chosen.Silo.Administrator.ResolveConflictsAsync, CommandPatience);
    }
}
