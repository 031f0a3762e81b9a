using System.Buffers;
using System.Buffers.Binary;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Store;

public class OperationTests
{
    [Theory]
    [InlineData(F2IoBackend.Auto)]
    [InlineData(F2IoBackend.Portable)]
    public async Task The_largest_key_and_value_pass_through_every_tier_under_the_smallest_budget(F2IoBackend backend)
    {
        using var directory = new TempDirectory();
        var (key, value) = (new byte[F2Store.MaxKeyBytes], new byte[F2Store.MaxValueBytes]);
        new Random(1).NextBytes(value);
        await using (
            var store = await F2Store.OpenAsync(
                new()
                {
                    DataDirectory = directory.Path,
                    MemoryBudgetBytes = 16 << 20,
                    IoBackend = backend,
                }
            )
        )
        {
            var version = await store.UpsertAsync(key, value);
            await AssertStoredAsync(store, version);
            await store.CompactAsync();
            await AssertStoredAsync(store, version);
            Assert.InRange(store.GetStatistics().MemoryBytes, 0, 16 << 20);
            Assert.True((await store.TryUpsertAsync(key, value, version)).Succeeded);
        }

        await using var reopened = await F2Store.OpenAsync(
            new()
            {
                DataDirectory = directory.Path,
                MemoryBudgetBytes = 1 << 30,
                IoBackend = backend,
            }
        );
        Assert.True((await reopened.ScanAsync().SingleAsync()).Value.Span.SequenceEqual(value));

        async Task AssertStoredAsync(F2Store store, F2Version version)
        {
            var read = await store.GetAsync(key);
            Assert.True(read.Version == version && value.AsSpan().SequenceEqual(read.Value));
        }
    }

    [Fact]
    public async Task A_call_that_is_refused_cancelled_or_thrown_out_of_changes_nothing()
    {
        await using var store = await new SimulatedDisk().OpenAsync();
        var (key, tooLong) = ("key".Utf8(), new byte[F2Store.MaxValueBytes + 1]);
        var version = await store.PutAsync("key", "value");

        Assert.Contains(
            "65536",
            (
                await Assert.ThrowsAsync<ArgumentException>("key", () =>
                    store.UpsertAsync(tooLong.AsMemory(0, 65537), key).AsTask()
                )
            ).Message
        );
        Assert.Contains(
            "67108864",
            (
                await Assert.ThrowsAsync<ArgumentException>("value", () => store.UpsertAsync(key, tooLong).AsTask())
            ).Message
        );
        await Assert.ThrowsAsync<ArgumentException>(() =>
            store.ReadModifyWriteAsync(key, tooLong, (_, _, bytes, updated) => updated.Write(bytes)).AsTask()
        );
        await Assert.ThrowsAsync<FormatException>(() =>
            store.ReadModifyWriteAsync(key, 0, (_, _, _, _) => throw new FormatException()).AsTask()
        );
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() =>
            store.DeleteAsync(key, new CancellationToken(true)).AsTask()
        );

        Assert.Equal(version, (await store.ScanAsync().SingleAsync()).Version);
    }

    [Fact]
    public async Task A_write_that_has_been_made_is_no_longer_cancelled()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync();
        using var cancellation = new CancellationTokenSource();
        var sync = Parts.JournalTests.HoldNextCommit(disk, store);
        var write = store.UpsertAsync("key".Utf8(), "value".Utf8(), cancellation.Token).AsTask();
        await sync.Reached;
        await cancellation.CancelAsync();
        sync.Open();
        Assert.True((await write).Exists);
    }

    [Fact]
    public async Task Concurrent_read_modify_writes_lose_no_increment_in_any_tier()
    {
        const int Keys = 300,
            Workers = 8,
            Increments = 3000;
        await using var store = await new SimulatedDisk().OpenAsync(durability: F2Durability.Interval);
        await Parallel.ForAsync(
            0,
            Workers,
            new ParallelOptions { MaxDegreeOfParallelism = Workers },
            async (worker, token) =>
            {
                var random = new Random(worker);
                for (var i = 0; i < Increments; i++)
                {
                    await store.ReadModifyWriteAsync(
                        BitConverter.GetBytes((int)(Keys * Math.Pow(random.NextDouble(), 3))),
                        200,
                        Increment,
                        token
                    );
                }
            }
        );

        Assert.Equal(
            Workers * Increments,
            await store.ScanAsync().Select(record => BitConverter.ToInt64(record.Value.Span)).SumAsync()
        );
        Assert.True(store.GetStatistics() is { HotColdCompactions: > 0, ColdColdCompactions: > 0, InPlaceWrites: > 0 });
    }

    [Fact]
    public async Task A_scan_gives_each_key_that_stays_live_once_while_writes_and_compaction_go_on()
    {
        const int Keys = 1000;
        await using var store = await new SimulatedDisk().OpenAsync(durability: F2Durability.CheckpointOnly);
        var random = new Random(1);
        for (var key = 0; key < Keys; key++)
        {
            await store.PutAsync($"{key}", "first".PadRight(100));
        }

        var scanning = true;
        var writer = Task.Run(async () =>
        {
            while (Volatile.Read(ref scanning))
            {
                await store.PutAsync($"{random.Next(Keys)}", "later".PadRight(100));
                await store.PutAsync($"churn-{random.Next(Keys)}", "");
                await store.DeleteAsync($"churn-{random.Next(Keys)}".Utf8());
            }
        });

        for (
            var rounds = store.GetStatistics().ColdColdCompactions + 20;
            store.GetStatistics().ColdColdCompactions < rounds;

        )
        {
            var keys = await store
                .ScanAsync()
                .Select(record => System.Text.Encoding.UTF8.GetString(record.Key.Span))
                .ToListAsync();
            Assert.Distinct(keys);
            Assert.Equal(Keys, keys.Count(key => char.IsDigit(key[0])));
        }

        Volatile.Write(ref scanning, false);
        await writer;
    }

    [Theory]
    [InlineData(F2Durability.Synced)]
    [InlineData(F2Durability.Interval)]
    [InlineData(F2Durability.CheckpointOnly)]
    public async Task Operations_that_memory_serves_allocate_nothing(F2Durability durability)
    {
        await using var store = await new SimulatedDisk().OpenAsync(Sizing.For(256 << 20), durability);
        var (cached, key, value, output) = (
            "cached".Utf8(),
            new byte[8],
            new byte[100],
            new ArrayBufferWriter<byte>(1000)
        );
        await store.UpsertAsync(cached, value);
        await store.CompactAsync();
        await store.GetAsync(cached);

        // The first pass warms up pools and statics. Any one pass may also meet the runtime's own one-off work.
        var allocated = Enumerable.Range(0, 4).Select(pass => Run(pass * 100)).ToList();
        Assert.Equal(0, allocated.Min());
        Assert.True(
            store.GetStatistics()
                is { ReadCacheReads: 400, HotLogMemoryReads: 400, AppendedWrites: 401, InPlaceWrites: 1200 }
        );

        long Run(int firstKey)
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            for (var i = firstKey; i < firstKey + 100; i++)
            {
                BinaryPrimitives.WriteInt64LittleEndian(key, i);
                output.ResetWrittenCount();
                var version = Spin(store.UpsertAsync(key, value));
                Spin(store.TryUpsertAsync(key, value, version));
                version = Spin(store.ReadModifyWriteAsync(key, 100, Increment));
                Spin(store.ReadAsync(key, output));
                Spin(store.ReadAsync(cached, output));
                Spin(store.TryDeleteAsync(key, version));
            }

            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        static T Spin<T>(ValueTask<T> operation)
        {
            while (!operation.IsCompleted)
            {
                Thread.Yield();
            }

            return operation.Result;
        }
    }

    private static void Increment(ReadOnlySpan<byte> current, bool exists, int length, IBufferWriter<byte> updated)
    {
        BinaryPrimitives.WriteInt64LittleEndian(
            updated.GetSpan(length),
            exists ? BitConverter.ToInt64(current) + 1 : 1
        );
        updated.Advance(length);
    }
}
