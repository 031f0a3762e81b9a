using System.Buffers.Binary;
using F2.Storage.Compression;
using F2.Storage.Hosting;
using F2.Storage.Log;

namespace F2.Storage.Tests.Caches;

/// <summary>
/// Seeded writers and readers on a cache that drops records all the time, while its filter changes its mind. Each key
/// has one writer, so its writes are numbered, and a read must give a recent enough one or nothing.
/// </summary>
public class CacheModelTests
{
    private const long CapBytes = 2 << 20;
    private const int Keys = 600;
    private const int Tags = 8;
    private const int Writers = 4;
    private const int Readers = 2;
    private const int Runs = 3;
    private const int WritesPerWriter = 400;
    private const int ReadsPerBurst = 10;
    private const long MarkerVersion = -2;

    // For each key, the number of its last write that has begun, and of its last that has completed.
    private readonly int[] _begun = new int[Keys];
    private readonly int[] _completed = new int[Keys];
    private readonly bool[] _isRefused = new bool[Tags];
    private long _hits;
    private long _drops;

    [Theory]
    [InlineData(1, ulong.MaxValue)]
    [InlineData(2, Tiny.FewShards)]
    [InlineData(3, Tiny.ManyCollisions)]
    public async Task A_key_has_its_newest_value_or_is_absent(int seed, ulong hashMask)
    {
        var random = new Random(TestSettings.Get("F2_SEED", seed));
        var disk = new SimulatedDisk();
        var logger = new RecordingLogger();
        var options = new F2StoreOptions
        {
            DataDirectory = "simulated",
            Durability = F2Durability.CheckpointOnly,
            Logger = logger,
            Cache = new CacheLimits(CapBytes, key => !Volatile.Read(ref _isRefused[key[0]])),
        };
        var sizing = Tiny.Sizing with
        {
            HashMask = hashMask,
            HotLog = new LogSize(PageBytes: 8 << 10, MemoryBytes: 48 << 10, MutableShare: 0.75),
            ColdLog = new LogSize(PageBytes: 8 << 10, MemoryBytes: 32 << 10, MutableShare: 0),
            HotLogLengthBytes = CapBytes,
            IoBufferBytes = 32 << 10,
            SharedBytes = 1 << 20,
            ReadCacheBytes = 64 << 10,
            MinCompressedBytes = Tiny.MinCompressedBytes,
        };
        var peak = new DiskPeak(disk);

        for (var run = 0; run < Runs; run++)
        {
            await using var store = await F2Store.OpenAsync(disk.Mount(), options, sizing);
            await RunCallersAsync(store, random);
            await AssertCountsAreExactAsync(store);
        }

        Assert.InRange(peak.Bytes, 0, CapBytes);
        Assert.Empty(logger.Problems);
        Assert.NotEqual(0, _hits);
        Assert.NotEqual(0, _drops);
    }

    private static byte[] KeyOf(int key)
    {
        var bytes = new byte[1 + sizeof(int)];
        bytes[0] = (byte)(key / Writers % Tags);
        BinaryPrimitives.WriteInt32LittleEndian(bytes.AsSpan(1), key);
        return bytes;
    }

    /// <summary>A key's numbered write. Versions have either sign and no order, and the marker's repeats.</summary>
    private static (F2Version Version, byte[] Value) WriteOf(int key, int number)
    {
        if (number == 0)
        {
            return (F2Version.None, []);
        }

        var random = new Random((key << 16) + number);
        if (random.Next(6) == 0)
        {
            return (new F2Version(MarkerVersion), []);
        }

        var maxBytes = random.Next(200) == 0 ? (int)(CapBytes / 16) : 8000;
        var value = Filler.PlainOrCompressed(random.Next(maxBytes), random);
        return (new F2Version(random.NextInt64(long.MinValue, long.MaxValue) | 1), value);
    }

    /// <summary>After a full compaction, the cold log holds exactly the records that a scan finds.</summary>
    private static async Task AssertCountsAreExactAsync(F2Store store)
    {
        await store.CompactAsync();
        await store.SettleAsync();
        var records = await store.ScanAsync().ToListAsync();
        var cold = store.Engine.Tiers.Cold;
        Assert.Equal(records.Count, cold.Index.Keys);
        Assert.Equal(records.Sum(StoredSizeOf), cold.LiveBytes);
    }

    private static int StoredSizeOf(F2Record record)
    {
        var isCompressed = CompressedValue.TryCompress(record.Value.Span, out var compressed);
        using (compressed)
        {
            return Record.SizeOf(record.Key.Length, isCompressed ? compressed.Span.Length : record.Value.Length);
        }
    }

    private async Task RunCallersAsync(F2Store store, Random random)
    {
        List<Task> writers = [];
        for (var writer = 0; writer < Writers; writer++)
        {
            writers.Add(WriteManyAsync(store, writer, new Random(random.Next())));
        }

        var writing = Task.WhenAll(writers);
        List<Task> callers = [writing];
        for (var reader = 0; reader < Readers; reader++)
        {
            callers.Add(ReadUntilAsync(store, writing, new Random(random.Next())));
        }

        await Task.WhenAll(callers).WaitAsync(Gate.Patience);
    }

    private async Task WriteManyAsync(F2Store store, int writer, Random random)
    {
        for (var step = 0; step < WritesPerWriter; step++)
        {
            await Task.Yield();
            var keysToChooseFrom = random.Next(4) == 0 ? 5 : Keys / Writers;
            var key = (random.Next(keysToChooseFrom) * Writers) + writer;
            await WriteAsync(store, key, isConditional: random.Next(2) == 0);

            if (random.Next(100) == 0)
            {
                Volatile.Write(ref _isRefused[random.Next(Tags)], random.Next(4) == 0);
            }

            if (random.Next(1000) == 0)
            {
                await store.CompactAsync();
            }
        }
    }

    private async Task WriteAsync(F2Store store, int key, bool isConditional)
    {
        var newest = WriteOf(key, _completed[key]).Version;
        var number = Interlocked.Increment(ref _begun[key]);
        var (version, value) = WriteOf(key, number);
        F2Version? expected = isConditional ? newest : null;
        while (true)
        {
            var change = new Change(KeyOf(key), value, expected) { Version = version.Value };
            var result = await store.Host.WhenCommitted(await store.Host.MakeAsync(change, default));
            if (result.Succeeded)
            {
                Assert.Equal(version, result.Version);
                Volatile.Write(ref _completed[key], number);
                return;
            }

            Assert.Contains(result.Version, new[] { newest, F2Version.None });
            expected = result.Version;
        }
    }

    private async Task ReadUntilAsync(F2Store store, Task end, Random random)
    {
        for (var reads = 1; !end.IsCompleted; reads++)
        {
            // The pause leaves a small machine time for compaction.
            if (reads % ReadsPerBurst == 0)
            {
                await Task.Delay(1);
            }

            var key = random.Next(random.Next(4) == 0 ? 5 * Writers : Keys);
            var oldestAllowed = Volatile.Read(ref _completed[key]);
            var (value, version) = await store.GetAsync(KeyOf(key));
            var newestAllowed = Volatile.Read(ref _begun[key]);
            if (value is null)
            {
                Interlocked.Add(ref _drops, oldestAllowed > 0 ? 1 : 0);
                continue;
            }

            var allowed = Enumerable
                .Range(oldestAllowed, newestAllowed - oldestAllowed + 1)
                .Select(number => WriteOf(key, number));
            Assert.Contains(allowed, write => write.Version == version && write.Value.SequenceEqual(value));
            Interlocked.Increment(ref _hits);
        }
    }
}
