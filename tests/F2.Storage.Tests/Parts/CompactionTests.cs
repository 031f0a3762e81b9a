namespace F2.Storage.Tests.Parts;

public class CompactionTests
{
    [Theory]
    [InlineData(ulong.MaxValue)]
    [InlineData(Tiny.OneChain)]
    public async Task Only_the_newest_record_of_each_key_reaches_the_cold_log(ulong hashMask)
    {
        await using var store = await new SimulatedDisk().OpenAsync(Tiny.Manual with { HashMask = hashMask });
        Dictionary<string, F2Version> versions = [];
        for (var round = 0; round < 3; round++)
        {
            for (var key = 10; key < 60; key++)
            {
                versions[$"{key}"] = await store.PutAsync($"{key}", $"round {round}".PadRight(100 + (round * 8)));
            }
        }

        await store.DeleteAsync("10".Utf8());
        await store.CompactHotLogAsync();

        var statistics = store.GetStatistics();
        Assert.Equal(
            (0, 49, 49 * Record.SizeOf(2, 116)),
            (statistics.HotLogBytes, statistics.ColdKeys, statistics.ColdLogBytes)
        );
        Assert.Equal(versions["11"], (await store.GetAsync("11".Utf8())).Version);
        Assert.Null(await store.GetAsync("10"));
    }

    [Fact]
    public async Task A_round_does_not_read_the_disk_once_for_each_record_that_it_replaces_or_drops()
    {
        const int Keys = 3000;
        await using var store = await new SimulatedDisk().OpenAsync(
            Tiny.Manual with
            {
                BatchChunks = 64,
                MoveBatchBytes = 1 << 20,
                MaxDirectoryBytes = 1 << 20,
            },
            F2Durability.CheckpointOnly
        );
        for (var lap = 0; lap < 3; lap++)
        {
            for (var key = 0; key < Keys; key++)
            {
                await store.PutAsync($"{key:D4}", $"lap {lap}");
            }

            await (lap == 0 ? store.CompactHotLogAsync() : Task.CompletedTask);
        }

        var before = store.GetStatistics().DiskReads;
        await store.CompactHotLogAsync();

        Assert.InRange(store.GetStatistics().DiskReads - before, 1, Keys / 10);
        Assert.Equal(
            (Keys, Keys * Record.SizeOf(4, 5)),
            (store.GetStatistics().ColdKeys, store.Engine.Tiers.Cold.LiveBytes)
        );
        Assert.Equal(Keys, await store.ScanAsync().CountAsync(record => record.Value.Span.SequenceEqual("lap 2"u8)));
    }

    [Fact]
    public async Task Deleting_cold_keys_frees_the_disk_without_further_writes()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(
            Tiny.Sizing with
            {
                HotLogLengthBytes = 256 << 10,
            },
            F2Durability.CheckpointOnly
        );
        for (var key = 0; key < 500; key++)
        {
            await store.UpsertAsync($"{key}".Utf8(), new byte[10_000]);
        }

        await store.SettleAsync();
        Assert.True(disk.UsedBytes > 5_000_000);
        for (var key = 0; key < 480; key++)
        {
            await store.DeleteAsync($"{key}".Utf8());
        }

        await store.SettleAsync();
        Assert.InRange(disk.UsedBytes, 200_000, 1_800_000);
    }

    [Fact]
    public async Task Small_busy_keys_beside_large_cold_ones_do_not_keep_the_hot_log_draining()
    {
        await using var store = await new SimulatedDisk().OpenAsync(durability: F2Durability.CheckpointOnly);
        await Task.WhenAll(
            Enumerable.Range(0, 50).Select(key => store.UpsertAsync($"large {key}".Utf8(), new byte[20_000]).AsTask())
        );
        await store.CompactAsync();
        var before = store.GetStatistics().HotColdCompactions;
        for (var round = 0; round < 50; round++)
        {
            await Task.WhenAll(Enumerable.Range(0, 20).Select(key => store.PutAsync($"{key}", "count")));
            await store.SettleAsync();
        }

        Assert.InRange(store.GetStatistics().HotColdCompactions - before, 1, 10);
    }

    [Fact]
    public async Task Writers_wait_for_compaction_when_they_outrun_it()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(durability: F2Durability.CheckpointOnly);
        var compaction = Gate.OnRead(disk, _ => true);
        var writer = Task.Run(async () =>
        {
            for (var key = 0; key < 1000; key++)
            {
                await store.UpsertAsync($"{key}".Utf8(), new byte[200]);
            }
        });

        await compaction.Reached;
        await Gate.UntilAsync(() => store.GetStatistics().WriteStalls > 0);
        Assert.False(writer.IsCompleted);
        Assert.InRange(store.GetStatistics().HotLogBytes, 32 << 10, 54 << 10);

        compaction.Open();
        await writer;
        Assert.Equal(1000, await store.ScanAsync().CountAsync());
    }
}
