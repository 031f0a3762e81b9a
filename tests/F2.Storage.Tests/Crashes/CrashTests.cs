using System.Collections.Concurrent;
using Xunit.Abstractions;

namespace F2.Storage.Tests.Crashes;

public class CrashTests(ITestOutputHelper output)
{
    private static readonly int FirstSeed = TestSettings.Get("F2_SEED", 0);
    private static readonly int WantedStates = TestSettings.Get("F2_CRASH_STATES", 2000);

    [Fact]
    public async Task A_crash_at_any_IO_loses_nothing_that_its_mode_promised()
    {
        string[] expected =
        [
            "Write journal",
            "Sync journal",
            "Create journal",
            "Rename journal",
            "Delete journal",
            "Write hot",
            "Sync hot",
            "Delete hot",
            "Write cold",
            "Sync cold",
            "Delete cold",
            "Write chunks",
            "Sync chunks",
            "Delete chunks",
            "Write index",
            "Delete index",
            "Write manifest",
            "Rename manifest",
            "SyncDirectory",
            "hot-cold",
            "cold-cold",
            "chunk log",
            "hot index resize",
            "cold index resize",
        ];
        await ExploreAsync(WantedStates, expected, seed => new CrashExplorer(seed));
    }

    [Fact]
    public Task A_disk_that_fails_reads_writes_and_syncs_and_fills_up_loses_nothing_either() =>
        ExploreAsync(WantedStates / 4, ["refusal", "store failed", "hot-cold", "cold-cold"], seed => new CrashExplorer(
            seed
        )
        {
            CrashShare = 1 / 32.0,
            InjectFaults = Misbehave,
        });

    [Fact]
    public Task A_crash_while_a_full_disk_is_being_freed_loses_nothing() =>
        ExploreAsync(
            WantedStates / 8,
            ["refusal", "Allocate reserve", "Delete reserve", "Discard hot", "Discard cold"],
            seed => new CrashExplorer(seed) { CrashShare = 1 / 32.0, InjectFaults = FillNowAndThen }
        );

    private static void FillNowAndThen(SimulatedDisk disk, Random random)
    {
        disk.IsCopyOnWrite = random.Next(2) == 0;
        var period = random.Next(200, 600);
        var ios = 0;
        disk.Before = _ =>
        {
            var phase = Interlocked.Increment(ref ios) % period;
            if (phase == 0 || phase == period / 2)
            {
                disk.CapacityBytes = phase == 0 ? long.MaxValue : disk.UsedBytes;
            }
        };
    }

    private static void Misbehave(SimulatedDisk disk, Random unlocked)
    {
        var (capacity, flipped) = (unlocked.Next(100_000, 500_000), new ConcurrentDictionary<string, bool>());
        disk.IsCopyOnWrite = OneIn(2);
        disk.Before = io =>
        {
            if (OneIn(30))
            {
                disk.CapacityBytes = OneIn(3) ? capacity : long.MaxValue;
            }

            // A failure of a sync or of the journal ends the run, so those are rarer.
            if (
                OneIn(
                    io.Kind is IoKind.Sync or IoKind.SyncDirectory or IoKind.Rename
                    || io.Name.StartsWith("journal", StringComparison.Ordinal)
                        ? 1200
                        : 150
                )
            )
            {
                throw new IOException("Input/output error", 5);
            }
        };
        disk.AfterRead = _ =>
            OneIn(300) ? throw new IOException("Input/output error", 5)
            : OneIn(20) ? Task.Delay(Next(3))
            : Task.CompletedTask;
        disk.OnTheWire = (io, bytes) =>
        {
            // A record that is garbled twice in a row is damaged, which has tests of its own.
            // One spans at most three files, so only every fifth file gets a flip, and only one.
            if (OneIn(3) && !bytes.IsEmpty && io.Name[^4] is '1' or '6' && flipped.TryAdd(io.Name, true))
            {
                bytes[Next(bytes.Length)] ^= (byte)(1 << Next(8));
            }

            return OneIn(20) ? Next(bytes.Length) : bytes.Length;
        };

        bool OneIn(int odds) => Next(odds) == 0;

        int Next(int limit)
        {
            lock (unlocked)
            {
                return unlocked.Next(limit);
            }
        }
    }

    /// <summary>
    /// Goes on from seed to seed until there are enough states, every mode has run, and all that is expected has been
    /// met.
    /// </summary>
    private async Task ExploreAsync(int wantedStates, string[] expected, Func<int, CrashExplorer> create)
    {
        var (states, missing, seed) = (0, expected.ToHashSet(), FirstSeed);
        for (; states < wantedStates || seed < FirstSeed + 3 || (missing.Count > 0 && seed < FirstSeed + 60); seed++)
        {
            var explorer = create(seed);
            await explorer.RunAsync(operations: 600);
            states += explorer.States;
            missing.ExceptWith(explorer.Covered.Keys);
        }

        output.WriteLine($"{states} crash states from seeds {FirstSeed} to {seed - 1}.");
        Assert.Empty(missing);
    }
}
