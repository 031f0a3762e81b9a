using F2.Storage.Io;

namespace F2.Storage.Tests.Damage;

public class ExhaustionTests
{
    private readonly SimulatedDisk _disk = new();

    [Theory]
    [InlineData(F2Durability.Synced)]
    [InlineData(F2Durability.Interval)]
    [InlineData(F2Durability.CheckpointOnly)]
    public async Task On_a_full_disk_writes_fail_and_change_nothing_reads_go_on_and_writes_resume(
        F2Durability durability
    )
    {
        await using var store = await _disk.OpenAsync(durability: durability);
        List<bool> written = [];
        for (var round = 1; round <= 3; round++)
        {
            _disk.CapacityBytes = _disk.UsedBytes + (round * 150_000);
            for (var refusals = 0; refusals < 50; refusals += written[^1] ? 0 : 1)
            {
                var failure = await Xunit.Record.ExceptionAsync(() =>
                    store.PutAsync($"{written.Count}", ValueOf(written.Count))
                );
                Assert.True(failure is null or F2StorageException { Error: F2StorageError.DiskFull }, $"{failure}");
                Assert.Contains("the disk is full", failure?.Message ?? "the disk is full");
                written.Add(failure is null);
            }

            await AssertAllAsync(store);
            _disk.CapacityBytes = long.MaxValue;
            await store.PutAsync($"{written.Count}", ValueOf(written.Count));
            written.Add(true);
        }

        await store.CheckpointAsync();
        await using var recovered = await _disk.AfterPowerLoss(new Random(1)).OpenAsync();
        await AssertAllAsync(recovered);

        async Task AssertAllAsync(F2Store store)
        {
            for (var key = 0; key < written.Count; key++)
            {
                Assert.Equal(written[key] ? ValueOf(key) : null, await store.GetAsync($"{key}"));
            }
        }
    }

    [Fact]
    public async Task Opens_on_a_full_disk_succeed_and_do_not_use_up_the_space_that_is_freed()
    {
        var sample = await SampleStore.CreateAsync();
        var usedBytes = sample.Disk.UsedBytes;
        sample.Disk.IsCopyOnWrite = true;
        sample.Disk.CapacityBytes = 0;
        var refusals = 0;
        while (true)
        {
            await using var store = await sample.Disk.OpenAsync(Tiny.Manual);
            Assert.Empty(await sample.CheckAsync(store));
            if (await Xunit.Record.ExceptionAsync(() => store.CheckpointAsync()) is not { } failure)
            {
                break;
            }

            Assert.Equal(F2StorageError.DiskFull, Assert.IsType<F2StorageException>(failure).Error);
            Assert.True(++refusals < 12);
            sample.Disk.CapacityBytes = usedBytes + (refusals * 8192);
        }

        Assert.True(refusals > 0);
    }

    [Fact]
    public async Task A_sector_that_cannot_be_read_stops_writes_without_filling_the_disk_or_dropping_data()
    {
        await using var store = await _disk.OpenAsync(durability: F2Durability.CheckpointOnly);
        _disk.AfterRead = io =>
            io.Name == FileFamily.Hot.NameOf(1) && io.Offset + io.Length > 9000
                ? throw new IOException("Input/output error", 5)
                : Task.CompletedTask;
        List<int> written = [];
        for (var key = 0; key < 1000; key++)
        {
            var failure = await Xunit.Record.ExceptionAsync(() => store.PutAsync($"{key}", ValueOf(key)));
            Assert.Contains(FileFamily.Hot.NameOf(1), failure?.Message ?? FileFamily.Hot.NameOf(1));
            written.AddRange(failure is null ? [key] : []);
        }

        Assert.InRange(written.Count, 50, 200);
        Assert.InRange(_disk.UsedBytes, 0, 200_000);
        _disk.AfterRead = null;
        await store.CompactAsync();
        Assert.Equal(written.Count, await store.ScanAsync().CountAsync());
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Memory_and_disk_level_off_under_endless_overwrites_and_under_endless_create_and_delete(
        bool newKeys
    )
    {
        const int Live = 2000;
        await using var store = await _disk.OpenAsync(durability: F2Durability.CheckpointOnly);
        var random = new Random(1);
        List<long> memory = [];
        for (var lap = 0; lap < 10; lap++)
        {
            for (var i = lap * Live; i < (lap + 1) * Live; i++)
            {
                await store.PutAsync($"{(newKeys || lap == 0 ? i : random.Next(Live))}", ValueOf(i));
                await (newKeys && lap > 0 ? store.DeleteAsync($"{i - Live}".Utf8()) : default);
            }

            await store.SettleAsync();
            Assert.InRange(_disk.UsedBytes, Live * 500, (2 * Live * 500) + 200_000);
            memory.Add(store.GetStatistics().MemoryBytes);
        }

        Assert.InRange(memory[^1], 0, memory[1] * 5 / 4);
    }

    [Fact]
    public async Task A_store_whose_live_data_is_far_above_every_trigger_comes_to_rest_and_writes_nothing()
    {
        await using var store = await _disk.OpenAsync();
        await Task.WhenAll(Enumerable.Range(0, 3000).Select(key => store.PutAsync($"{key}", ValueOf(key))));
        await store.SettleAsync().WaitAsync(Gate.Patience);
        await Gate.UntilAsync(() => !store.Engine.Journal!.HasUnclosedGroup);

        // Preparing the journal's next file is the last thing that a write can set off.
        await store.Engine.JournalFiles!.WaitToCoverAsync(
            store.Engine.Journal!.DurableEnd + (Tiny.Sizing.JournalSegmentBytes / 2),
            default
        );
        var written = store.GetStatistics().DiskBytesWritten;
        Assert.Equal(3000, await store.ScanAsync().CountAsync());
        await Task.Delay(300);
        Assert.Equal(written, store.GetStatistics().DiskBytesWritten);
    }

    [Fact]
    public async Task Idle_chunks_do_not_pin_the_chunk_log()
    {
        await using var store = await _disk.OpenAsync(durability: F2Durability.CheckpointOnly);
        await Task.WhenAll(Enumerable.Range(0, 1000).Select(key => store.PutAsync($"{key}", "")));
        await store.CompactAsync();
        var (chunks, idleEnd) = (store.Engine.Tiers.Cold.Index.Log, store.Engine.Tiers.Cold.Index.Log.Tail);
        for (var i = 0; i < 300; i++)
        {
            await store.PutAsync("the only busy key", $"{i}");
            await store.SettleAsync();
            await store.CompactHotLogAsync();
        }

        await store.SettleAsync();
        Assert.True(chunks.Begin >= idleEnd);
        Assert.InRange(chunks.Length, 13_000, 50_000);
    }

    private static string ValueOf(int key) => $"{key}".PadRight(500, '.');
}
