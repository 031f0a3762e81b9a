using System.Buffers;
using System.Collections.Concurrent;

namespace F2.Storage.Tests.Concurrency;

public class LinearizabilityTests
{
    private const int Keys = 32;
    private const int Threads = 6;

    private readonly List<Func<Call>>[][] _calls =
    [
        .. Enumerable
            .Range(0, Keys)
            .Select(_ => Enumerable.Range(0, Threads + 1).Select(_ => new List<Func<Call>>()).ToArray()),
    ];
    private readonly ConcurrentDictionary<long, long> _versionOfValue = new() { [0] = 0 };
    private long _clock;

    public static TheoryData<string, bool, long[][]> Histories =>
        new()
        {
            // Each row is a call: thread, start, end, saw, left. -1 is none.
            {
                "overlapping calls in either order",
                true,
                [
                    [0, 1, 9, -1, 1],
                    [1, 2, 3, 0, -1],
                    [1, 4, 5, 1, -1],
                ]
            },
            {
                "a stale read",
                false,
                [
                    [0, 1, 2, -1, 1],
                    [0, 3, 4, -1, 2],
                    [1, 5, 6, 1, -1],
                ]
            },
            {
                "a false absence",
                false,
                [
                    [0, 1, 2, -1, 1],
                    [1, 3, 4, 0, -1],
                ]
            },
            {
                "two winners of one version",
                false,
                [
                    [0, 1, 2, -1, 1],
                    [0, 3, 6, 1, 2],
                    [1, 4, 5, 1, 3],
                ]
            },
            {
                "a value that comes back",
                false,
                [
                    [0, 1, 2, -1, 1],
                    [0, 3, 9, -1, 0],
                    [1, 4, 5, 0, -1],
                    [1, 6, 7, 1, -1],
                ]
            },
            {
                "a read from the future",
                false,
                [
                    [1, 1, 2, 1, -1],
                    [0, 3, 4, -1, 1],
                ]
            },
        };

    [Theory]
    [MemberData(nameof(Histories))]
    public void The_checker_tells_good_histories_from_bad(string what, bool holds, long[][] calls)
    {
        var threads = calls
            .GroupBy(call => call[0])
            .Select(thread =>
                thread
                    .Select(call => new Call(
                        call[1],
                        call[2],
                        call[3] < 0 ? null : call[3],
                        call[4] < 0 ? null : call[4]
                    ))
                    .ToList()
            );
        Assert.True(holds == Linearizability.Holds([.. threads]), what);
    }

    [Theory]
    [InlineData(1, ulong.MaxValue, F2Durability.Synced)]
    [InlineData(2, Tiny.FewShards, F2Durability.CheckpointOnly)]
    [InlineData(3, Tiny.ManyCollisions, F2Durability.Interval)]
    [InlineData(4, 0xC000_0000_0000_0000, F2Durability.CheckpointOnly)]
    public async Task Every_history_is_linearizable_while_the_store_compacts_resizes_and_checkpoints(
        int seed,
        ulong hashMask,
        F2Durability durability
    )
    {
        var disk = new SimulatedDisk
        {
            AfterRead = _ => Random.Shared.Next(200) == 0 ? Task.Delay(1) : Task.CompletedTask,
        };
        await using var store = await disk.OpenAsync(
            Tiny.Sizing with
            {
                HashMask = hashMask,
                SharedBytes = seed % 2 == 0 ? 1 << 20 : null,

                // Of the four lengths of a value, the longest is compressed.
                MinCompressedBytes = 640,
            },
            durability
        );
        var least = TestSettings.Get("F2_HISTORY_CALLS", 4000);
        var workers = Task.WhenAll(
            Enumerable
                .Range(0, Threads)
                .Select(thread =>
                    Task.Run(async () =>
                    {
                        var (random, known) = (new Random((seed * 100) + thread), new F2Version[Keys]);
                        for (var i = 0; i < least || (i < 20 * least && !HasUsedEveryPath(store, hashMask)); i++)
                        {
                            await CallAsync(store, thread, random, known);
                        }
                    })
                )
        );

        for (var round = 0; !workers.IsCompleted; round++)
        {
            await ChurnAsync(store, round, hashMask == Tiny.FewShards ? 100 : 5);
        }

        await workers;
        Assert.True(HasUsedEveryPath(store, hashMask), $"{store.GetStatistics()}");
        for (var key = 0; key < Keys; key++)
        {
            Assert.True(
                Linearizability.Holds([.. _calls[key].Select(thread => thread.ConvertAll(call => call()))]),
                $"Key {key} of seed {seed} is not linearizable."
            );
        }
    }

    private static bool HasUsedEveryPath(F2Store store, ulong hashMask) =>
        store.GetStatistics()
            is {
                HotLogDiskReads: > 20,
                ColdLogReads: > 20,
                ReadCacheReads: > 20,
                InPlaceWrites: > 20,
                WritesThatReadDisk: > 20,
                ColdColdCompactions: > 2,
                Checkpoints: > 2
            }
        && (hashMask != Tiny.FewShards || store.Engine.Tiers.Hot.Index.Resizes > 2);

    /// <summary>A value repeats its id, so that half of one and half of another is no value at all.</summary>
    private static long IdOf(ReadOnlySpan<byte> value)
    {
        var words = System.Runtime.InteropServices.MemoryMarshal.Cast<byte, long>(value);
        Assert.False(!words.IsEmpty && words.ContainsAnyExcept(words[0]), "A value was torn.");
        return words.IsEmpty ? 0 : words[0];
    }

    private long Tick() => Interlocked.Increment(ref _clock);

    /// <summary>The version that a reader was given must be the one that the value's writer was given.</summary>
    private Func<Call> Read(long start, long end, long id, F2Version version) =>
        () => new Call(start, end, _versionOfValue[id] == version.Value ? version.Value : -1, null);

    private async Task CallAsync(F2Store store, int thread, Random random, F2Version[] known)
    {
        var index = (int)(Keys * Math.Pow(random.NextDouble(), 3));
        var (key, id, expected, calls) = (new[] { (byte)index }, Tick(), known[index], _calls[index][thread]);
        var value = Enumerable.Repeat(id, 10 << random.Next(4)).SelectMany(BitConverter.GetBytes).ToArray();

        // Rare keys are mostly read, so that they stay cold or cached for a while.
        var (choice, start) = (random.Next(index < 4 ? 10 : 30), Tick());
        switch (choice)
        {
            case 0:
                _versionOfValue[id] = (known[index] = await store.UpsertAsync(key, value)).Value;
                Add(null, known[index].Value);
                break;
            case 1:
                await store.DeleteAsync(key);
                Add(null, 0);
                break;
            case 2 or 3 or 4 or 5:
                var result =
                    choice == 2
                        ? await store.TryDeleteAsync(key, expected)
                        : await store.TryUpsertAsync(key, value, expected);
                Assert.True(result.Succeeded || result.Version != expected);
                _versionOfValue[id] = (known[index] = result.Version).Value;
                Add(
                    result.Succeeded ? expected.Value : result.Version.Value,
                    result.Succeeded ? result.Version.Value : null
                );
                break;
            case 6 or 7:
                long seen = 0;
                var version = await store.ReadModifyWriteAsync(key, 0, (current, _, _, updated) =>
                {
                    seen = IdOf(current);
                    updated.Write(value);
                });
                var end = Tick();
                _versionOfValue[id] = version.Value;
                calls.Add(() => new Call(start, end, _versionOfValue[seen], version.Value));
                break;
            default:
                (var read, known[index]) = await store.GetAsync(key);
                calls.Add(Read(start, Tick(), IdOf(read), known[index]));
                break;
        }

        void Add(long? saw, long? left)
        {
            var call = new Call(start, Tick(), saw, left);
            calls.Add(() => call);
        }
    }

    /// <summary>
    /// Grows the index with other keys, forces background work, and scans, which reads each key once.
    /// </summary>
    private async Task ChurnAsync(F2Store store, int round, int otherKeys)
    {
        await Task.WhenAll(Enumerable.Range(0, otherKeys).Select(i => store.PutAsync($"other {i}", "")));
        await (round % 4 == 0 ? store.CompactAsync() : store.CheckpointAsync());
        var start = Tick();
        var records = await store
            .ScanAsync()
            .Where(record => record.Key.Length == 1)
            .ToDictionaryAsync(record => (int)record.Key.Span[0]);
        var end = Tick();
        for (var key = 0; key < Keys; key++)
        {
            _calls[key]
                [Threads]
                .Add(
                    records.TryGetValue(key, out var record)
                        ? Read(start, end, IdOf(record.Value.Span), record.Version)
                        : Read(start, end, 0, F2Version.None)
                );
        }
    }
}
