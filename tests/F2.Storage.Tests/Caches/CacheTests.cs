using System.Buffers;
using System.Buffers.Binary;
using F2.Storage.Hosting;
using F2.Storage.LocalFiles;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Caches;

public sealed class CacheTests : IDisposable
{
    private const long MiB = 1 << 20;
    private const long CapBytes = CacheLimits.LeastMaxDiskBytes;

    // A simulated disk shows every peak, and a cap below the least one fills it sooner.
    private const long SmallCapBytes = 4 * MiB;

    private const int KeyBytes = 16;
    private const int Writers = 16;
    private const double LeastUsefulShare = 0.45;

    private readonly TempDirectory _directory = new();
    private volatile int _refusedTag = -1;

    public void Dispose() => _directory.Dispose();

    [Theory]
    [InlineData(16 * MiB, 200)]
    [InlineData(16 * MiB, 2 * MiB)]
    [InlineData(1024 * MiB, 30_000)]
    [InlineData(1024 * MiB, 2 * MiB)]
    public async Task The_files_stay_within_the_cap_and_hold_the_newest_records(long budgetBytes, int valueBytes)
    {
        await using var store = await OpenAsync(CapBytes, budgetBytes);
        var keys = KeysToFill(CapBytes * 5 / 4, valueBytes);

        var peakBytes = await PeakBytesDuringAsync(WriteAsync(store, keys, valueBytes));

        Assert.InRange(peakBytes, 0, CapBytes);
        Assert.InRange(await UsefulBytesAsync(store), LeastUsefulShare * CapBytes, CapBytes);
        Assert.False(await HasAsync(store, 0));
        Assert.True(await HasAsync(store, keys - 1));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(40)]
    public async Task The_cap_holds_when_the_index_is_a_large_part_of_the_files(int valueBytes)
    {
        var disk = new SimulatedDisk();
        var peak = new DiskPeak(disk);
        await using var store = await OpenSmallAsync(disk);
        var keys = KeysToFill(SmallCapBytes, valueBytes);

        await WriteAsync(store, keys, valueBytes);
        await store.CompactAsync();
        await WriteAsync(store, writes: 20, (int)(SmallCapBytes / 16), firstKey: keys);

        Assert.InRange(peak.Bytes, 0, SmallCapBytes);
    }

    [Fact]
    public async Task Overwritten_records_do_not_crowd_out_live_ones()
    {
        const int ValueBytes = 2000;
        const int WritesPerWait = 10;
        var disk = new SimulatedDisk();
        var peak = new DiskPeak(disk);
        await using var store = await OpenSmallAsync(disk);
        var keys = KeysToFill(SmallCapBytes * 6 / 10, ValueBytes);
        var random = new Random(1);

        for (var write = 1; write <= 4 * keys; write++)
        {
            await store.UpsertAsync(KeyOf(random.Next(keys)), Filler.Noise(ValueBytes));

            // Without the waits, the result would depend on how far the writer gets ahead of compaction.
            if (write % WritesPerWait == 0)
            {
                await store.SettleAsync();
            }
        }

        Assert.InRange(peak.Bytes, 0, SmallCapBytes);
        Assert.InRange(await UsefulBytesAsync(store), LeastUsefulShare * SmallCapBytes, SmallCapBytes);
    }

    [Fact]
    public async Task A_value_larger_than_the_cap_is_dropped_and_writes_go_on()
    {
        await using var store = await OpenAsync(CapBytes);
        await store.UpsertAsync(KeyOf(1), "old".Utf8());
        await store.CompactAsync();

        await store.UpsertAsync(KeyOf(1), Filler.Noise((int)(CapBytes + MiB)));
        await store.UpsertAsync(KeyOf(2), "next".Utf8());
        await store.SettleAsync();

        Assert.False(await HasAsync(store, 1));
        Assert.True(await HasAsync(store, 2));
        Assert.InRange(DirectorySize.Of(_directory.Path), 0, CapBytes);
    }

    [Theory]
    [InlineData(3 * CapBytes, true)]
    [InlineData(32 * CapBytes, false)]
    public async Task A_cache_comes_down_to_a_lower_cap(long earlierCapBytes, bool keepsRecords)
    {
        const int ValueBytes = 30_000;
        var keys = KeysToFill(CapBytes * 5 / 4, ValueBytes);
        Guid id;
        await using (var earlier = await OpenAsync(earlierCapBytes))
        {
            id = earlier.Host.Id;
            await WriteAsync(earlier, keys, ValueBytes);
        }

        Assert.InRange(DirectorySize.Of(_directory.Path), CapBytes + 1, earlierCapBytes);
        await using var store = await OpenAsync(CapBytes);
        await Gate.UntilAsync(() => DirectorySize.Of(_directory.Path) <= CapBytes);
        await store.SettleAsync();

        Assert.Equal(id, store.Host.Id);
        Assert.Equal(keepsRecords, await HasAsync(store, keys - 1));
        var peakBytes = await PeakBytesDuringAsync(WriteAsync(store, keys, ValueBytes, firstKey: keys));
        Assert.InRange(peakBytes, 0, CapBytes);
    }

    [Fact]
    public async Task A_full_compaction_frees_all_records_that_are_not_wanted()
    {
        const int KeysPerTag = 1000;
        const int ValueBytes = 4000;
        await using var store = await OpenAsync(CapBytes);
        await WriteAsync(store, 2 * KeysPerTag, ValueBytes);
        await store.CompactAsync();
        var bytesBefore = DirectorySize.Of(_directory.Path);

        _refusedTag = TagOf(1);
        await store.CompactAsync();

        Assert.Equal(KeysPerTag, store.GetStatistics().ColdKeys);
        Assert.Equal(KeysPerTag, await store.ScanAsync().CountAsync(record => record.Key.Span[0] == TagOf(0)));
        Assert.InRange(DirectorySize.Of(_directory.Path), 0, bytesBefore * 2 / 3);
    }

    [Fact]
    public async Task Dropping_a_hot_record_does_not_uncover_the_cold_one_when_the_key_is_wanted_again()
    {
        await using var store = await OpenAsync(CapBytes);
        await store.UpsertAsync(KeyOf(1), "old".Utf8());
        await store.CompactAsync();
        await store.UpsertAsync(KeyOf(1), "new".Utf8());

        _refusedTag = TagOf(1);
        await store.CompactHotLogAsync();
        _refusedTag = -1;

        Assert.False(await HasAsync(store, 1));
    }

    [Theory]
    [InlineData(-2)]
    [InlineData(1)]
    [InlineData(long.MinValue)]
    [InlineData(long.MaxValue)]
    public async Task A_version_of_the_host_survives_reopening_in_both_tiers(long version)
    {
        await using (var earlier = await OpenAsync(CapBytes))
        {
            await MakeAsync(earlier, new Change(KeyOf(1), default, Expected: null) { Version = version });
            await earlier.CompactAsync();
            await earlier.UpsertAsync(KeyOf(2), "replaced".Utf8());
            await MakeAsync(earlier, new Change(KeyOf(2), default, Expected: null) { Version = version });
        }

        await using var store = await OpenAsync(CapBytes);
        foreach (var key in new[] { KeyOf(1), KeyOf(2) })
        {
            Assert.Equal(new F2Version(version), (await store.GetAsync(key)).Version);
            Assert.True((await store.TryUpsertAsync(key, "next".Utf8(), new F2Version(version))).Succeeded);
        }
    }

    [Fact]
    public async Task A_read_is_not_torn_by_a_write_that_repeats_the_version()
    {
        await using var store = await OpenAsync(CapBytes);
        await MakeAsync(store, new Change(KeyOf(1), "the first value".Utf8(), Expected: null) { Version = 7 });
        var overwrite = new Change(KeyOf(1), "SECOND".Utf8(), Expected: null) { Version = 7 };
        var value = new InterruptedBuffer(() => Task.Run(() => MakeAsync(store, overwrite)).Wait());

        await store.ReadAsync(KeyOf(1), value);

        Assert.Equal("the first value".Utf8(), value.Written);
    }

    [Theory]
    [InlineData(CapBytes - 1, F2Durability.CheckpointOnly, "MaxDiskBytes")]
    [InlineData(CapBytes, F2Durability.Synced, "Durability")]
    public void Limits_that_cannot_be_kept_are_refused(long capBytes, F2Durability durability, string option)
    {
        var options = new F2StoreOptions
        {
            DataDirectory = _directory.Path,
            Durability = durability,
            Cache = new CacheLimits(capBytes, _ => true),
        };

        Assert.StartsWith(option, Assert.Throws<ArgumentException>(options.Validate).Message);
    }

    private static byte TagOf(int key) => (byte)(key % 2);

    private static byte[] KeyOf(int key)
    {
        var bytes = new byte[KeyBytes];
        bytes[0] = TagOf(key);
        BinaryPrimitives.WriteInt32LittleEndian(bytes.AsSpan(1), key);
        return bytes;
    }

    private static int KeysToFill(long bytes, int valueBytes) => (int)(bytes / Record.SizeOf(KeyBytes, valueBytes));

    private static async Task MakeAsync(F2Store store, Change change) => await store.Host.MakeAsync(change, default);

    private static async Task<bool> HasAsync(F2Store store, int key) =>
        (await store.GetAsync(KeyOf(key))).Version.Exists;

    /// <summary>Writes consecutive keys from many callers. The first and the last are written alone.</summary>
    private static async Task WriteAsync(F2Store store, int writes, int valueBytes, int firstKey = 0)
    {
        var value = Filler.Noise(valueBytes);
        var options = new ParallelOptions { MaxDegreeOfParallelism = Writers };
        await WriteOneAsync(0, default);
        await Parallel.ForAsync(1, writes - 1, options, WriteOneAsync);
        await WriteOneAsync(writes - 1, default);

        async ValueTask WriteOneAsync(int number, CancellationToken cancellationToken) =>
            await store.UpsertAsync(KeyOf(firstKey + number), value, cancellationToken);
    }

    /// <summary>The size of the live records once the store is at rest.</summary>
    private static async Task<long> UsefulBytesAsync(F2Store store)
    {
        await store.SettleAsync();
        var liveBytes = 0L;
        await foreach (var record in store.ScanAsync())
        {
            liveBytes += Record.SizeOf(record.Key.Length, record.Value.Length);
        }

        return liveBytes;
    }

    private static Task<F2Store> OpenSmallAsync(SimulatedDisk disk)
    {
        var options = new F2StoreOptions
        {
            DataDirectory = "simulated",
            Durability = F2Durability.CheckpointOnly,
            Cache = new CacheLimits(SmallCapBytes, _ => true),
        };
        return F2Store.OpenAsync(disk.Mount(), options, Sizing.For(16 * MiB));
    }

    private Task<F2Store> OpenAsync(long capBytes, long budgetBytes = 64 * MiB) =>
        F2Store.OpenAsync(
            new F2StoreOptions
            {
                DataDirectory = _directory.Path,
                MemoryBudgetBytes = budgetBytes,
                Durability = F2Durability.CheckpointOnly,
                Cache = new CacheLimits(capBytes, key => key[0] != _refusedTag),
            }
        );

    private async Task<long> PeakBytesDuringAsync(Task work)
    {
        var peakBytes = 0L;
        await Gate.UntilAsync(() =>
        {
            peakBytes = Math.Max(peakBytes, DirectorySize.Of(_directory.Path));
            return work.IsCompleted;
        });
        await work;
        return peakBytes;
    }

    /// <summary>Runs an action in the middle of a read, after it has seen the record's version and length.</summary>
    private sealed class InterruptedBuffer(Action interruption) : IBufferWriter<byte>
    {
        private readonly ArrayBufferWriter<byte> _buffer = new();

        public byte[] Written => _buffer.WrittenSpan.ToArray();

        public void Advance(int count) => _buffer.Advance(count);

        public Span<byte> GetSpan(int sizeHint = 0) => GetMemory(sizeHint).Span;

        public Memory<byte> GetMemory(int sizeHint = 0)
        {
            interruption();
            return _buffer.GetMemory(sizeHint);
        }
    }
}
