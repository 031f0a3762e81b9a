using System.Collections.Concurrent;
using F2.Storage.Log;

namespace F2.Storage.Tests.Crashes;

/// <summary>
/// Runs a workload and takes a crash at every one of its I/Os. Each crashed disk is reopened, perhaps in another mode
/// and with other sizes, compared with the ledger, written to and crashed again. Some are also crashed at every I/O of
/// their recovery.
/// </summary>
internal sealed class CrashExplorer(int seed)
{
    private readonly ulong _hashMask = (seed / 3 % 3) switch
    {
        0 => Tiny.FewShards,
        1 => Tiny.ManyCollisions,
        _ => ulong.MaxValue,
    };
    private int _states;

    public int States => _states;

    /// <summary>The kinds of I/O at which the first run was crashed, and the work that it did.</summary>
    public ConcurrentDictionary<string, bool> Covered { get; } = [];

    /// <summary>Makes the first run's disk misbehave, once its store is open.</summary>
    public Action<SimulatedDisk, Random>? InjectFaults { get; init; }

    /// <summary>The share of the first run's I/Os to crash at.</summary>
    public double CrashShare { get; init; } = 1;

    public async Task RunAsync(int operations)
    {
        var random = new Random(seed);
        var empty = new Crash(
            new SimulatedDisk(),
            new Ledger(new (byte[]?, F2Version)[Ledger.Keys], 0),
            Safe: 0,
            Time: 0,
            IsPrefix: false,
            "the start"
        );
        var crashes = await RunFromAsync(empty, (F2Durability)(seed % 3), random, operations, generation: 0);
        await Parallel.ForEachAsync(
            crashes.Select(crash => (crash, new Random(random.Next()))).ToList(),
            async (item, _) => await ExploreAsync(item.crash, item.Item2, generation: 1)
        );
    }

    private static SimulatedDisk Image(SimulatedDisk disk, Random random)
    {
        lock (random)
        {
            return random.Next(5) == 0 ? disk.AfterKill() : disk.AfterPowerLoss(random);
        }
    }

    private static async Task<(byte[]? Value, F2Version Version)[]> ReadAllAsync(F2Store store, bool scan)
    {
        var found = await Task.WhenAll(
            Enumerable.Range(0, Ledger.Keys).Select(key => store.GetAsync(Workload.KeyOf(key)))
        );
        if (scan)
        {
            Assert.Equal(
                found.Select(key => key.Version.Value).Where(version => version != 0).Order(),
                (await store.ScanAsync().Select(record => record.Version.Value).ToListAsync()).Order()
            );
        }

        return found;
    }

    private async Task ExploreAsync(Crash crash, Random random, int generation)
    {
        Interlocked.Increment(ref _states);
        foreach (
            var next in await RunFromAsync(
                crash,
                (F2Durability)random.Next(3),
                random,
                generation == 1 ? 24 : 0,
                generation
            )
        )
        {
            await ExploreAsync(next, random, generation + 1);
        }
    }

    private async Task<List<Crash>> RunFromAsync(
        Crash crash,
        F2Durability durability,
        Random random,
        int operations,
        int generation
    )
    {
        var untouched = crash.Disk.AfterKill();
        try
        {
            return await TryRunFromAsync(crash, durability, random, operations, generation);
        }
        catch (Exception exception)
        {
            var saved = Directory.CreateTempSubdirectory("f2-crash-").FullName;
            untouched.Save(saved);
            throw new InvalidOperationException(
                $"Seed {seed} failed in {durability} mode after a crash at {crash.Place}. "
                    + $"The crashed files are in {saved}.",
                exception
            );
        }
    }

    private async Task<List<Crash>> TryRunFromAsync(
        Crash crash,
        F2Durability durability,
        Random random,
        int operations,
        int generation
    )
    {
        var (disk, logger, crashes, crashRandom) = (
            crash.Disk,
            new RecordingLogger(),
            new ConcurrentQueue<Crash>(),
            new Random(random.Next())
        );
        if (generation == 0 || (generation == 1 && random.Next(40) == 0))
        {
            disk.Before = io =>
                crashes.Enqueue(
                    crash with
                    {
                        Disk = Image(disk, crashRandom),
                        Place = $"{crash.Place}, and in recovery at {io}",
                    }
                );
        }

        var page = 512 << random.Next(3);
        var sizing = Tiny.Sizing with
        {
            HashMask = _hashMask,
            HotLog = new LogSize(page, 8 * page, 0.75),
            KeepsReserve = seed % 2 == 1,
            MinCompressedBytes = Tiny.MinCompressedBytes,
        };
        var store = await disk.OpenAsync(sizing, durability, logger);
        try
        {
            disk.Before = null;
            var found = await ReadAllAsync(store, scan: random.Next(20) == 0);
            crash.Ledger.Check(found, crash.Safe, crash.Time, crash.IsPrefix);
            if (operations > 0)
            {
                var ledger = new Ledger(found, crash.Ledger.HighestVersionBy(crash.Time));
                await WriteAndCrashAsync(
                    store,
                    crash with
                    {
                        Ledger = ledger,
                        IsPrefix = durability == F2Durability.Interval,
                    },
                    durability,
                    random,
                    operations,
                    generation == 0,
                    crashes
                );
            }
        }
        finally
        {
            await store.DisposeAsync().AsTask().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        Assert.DoesNotContain(logger.Problems, problem =>
            !problem.Contains("incomplete group")
            && (generation > 0 || InjectFaults is null || problem.Contains("damaged"))
        );
        return [.. crashes];
    }

    private async Task WriteAndCrashAsync(
        F2Store store,
        Crash origin,
        F2Durability durability,
        Random random,
        int operations,
        bool isFirst,
        ConcurrentQueue<Crash> crashes
    )
    {
        var (disk, ledger, crashRandom, ios, chosen) = (
            origin.Disk,
            origin.Ledger,
            new Random(random.Next()),
            0,
            random.Next(1, 40)
        );
        var workload = new Workload(store, ledger, diskMayFail: isFirst && InjectFaults is not null);
        if (isFirst)
        {
            InjectFaults?.Invoke(disk, new Random(random.Next()));
        }

        // The crash comes before the fault, if there is one.
        Action<IoEvent> takeCrash = io =>
        {
            if (
                Interlocked.Increment(ref ios) is var count && isFirst
                    ? count % (int)(1 / CrashShare) == 0
                    : count == chosen
            )
            {
                Covered[$"{io.Kind} {io.Name.Split('-', '.')[0]}".Trim()] = true;
                Take($"{io}");
            }
        };
        disk.Before = takeCrash + disk.Before;
        await workload.RunAsync(random, operations);

        var closing = ledger.Tick();
        var closed = store.DisposeAsync().AsTask();
        await closed.ConfigureAwait(
            isFirst && InjectFaults is not null ? ConfigureAwaitOptions.SuppressThrowing : ConfigureAwaitOptions.None
        );
        ledger.Checkpointed = closed.IsCompletedSuccessfully ? closing : ledger.Checkpointed;
        if (isFirst || ios < chosen)
        {
            Take("the end");
        }

        Note(store, workload);

        void Take(string place)
        {
            var safe = durability == F2Durability.Synced ? ledger.Tick() : ledger.Checkpointed;
            var image = Image(disk, crashRandom);
            crashes.Enqueue(
                origin with
                {
                    Disk = image,
                    Safe = safe,
                    Time = ledger.Tick(),
                    Place = $"{origin.Place}, then {place} in {durability} mode",
                }
            );
        }
    }

    private void Note(F2Store store, Workload workload)
    {
        var (maintenance, tiers) = (store.Engine.Maintenance, store.Engine.Tiers);
        (string Name, bool Happened)[] work =
        [
            ("hot-cold", maintenance.HotCold.Rounds > 0),
            ("cold-cold", maintenance.ColdCold.Rounds > 0),
            ("chunk log", maintenance.ChunkLog.Rounds > 0),
            ("hot index resize", tiers.Hot.Index.Resizes > 0),
            ("cold index resize", tiers.Cold.Index.Directory.Depth > 0),
            ("refusal", workload.Refusals > 0),
            ("store failed", store.Engine.Disk.Failure is not null),
        ];
        foreach (var (name, _) in work.Where(item => item.Happened))
        {
            Covered[name] = true;
        }
    }

    private sealed record Crash(SimulatedDisk Disk, Ledger Ledger, long Safe, long Time, bool IsPrefix, string Place);
}
