using F2.Storage.Tiers;

namespace F2.Storage.Tests.Parts;

public class ColdIndexTests
{
    private static readonly Sizing Roomy = Sizing.For(16 << 20);

    [Fact]
    public async Task A_cold_key_costs_under_a_byte_of_memory_and_at_most_two_reads()
    {
        var disk = new SimulatedDisk();
        await using (var store = await disk.OpenAsync(Roomy, F2Durability.CheckpointOnly))
        {
            for (var step = 0; step < 8; step++)
            {
                await FillAsync(store, step * 25_000, 25_000);
                var statistics = store.GetStatistics();
                Assert.Equal((step + 1) * 25_000, statistics.ColdKeys);
                Assert.InRange((double)statistics.ColdIndexMemoryBytes / statistics.ColdKeys, 0.3, 0.62);
                Assert.InRange(statistics.ChunkLogBytes / (statistics.ColdIndexMemoryBytes / 8), 128, 384);
            }
        }

        await using var reopened = await disk.OpenAsync(Sizing.For(16 << 20, readCacheBytes: 0));
        var before = reopened.GetStatistics().DiskReads;
        for (var key = 0; key < 200_000; key += 10)
        {
            Assert.Equal($"{key}", await reopened.GetAsync($"{key}"));
        }

        Assert.Equal(40_000, reopened.GetStatistics().DiskReads - before);
    }

    [Fact]
    public async Task A_directory_that_may_not_grow_warns_and_still_finds_every_key()
    {
        var (disk, logger) = (new SimulatedDisk(), new RecordingLogger());
        await using (var store = await disk.OpenAsync(Roomy, F2Durability.CheckpointOnly))
        {
            await FillAsync(store, 0, 10_000);
            Assert.Equal(4096, store.GetStatistics().ColdIndexMemoryBytes);
        }

        await using var cramped = await disk.OpenAsync(
            Roomy with
            {
                MaxDirectoryBytes = 256,
            },
            F2Durability.CheckpointOnly,
            logger
        );
        await FillAsync(cramped, 10_000, 2000);
        Assert.Equal(256, cramped.GetStatistics().ColdIndexMemoryBytes);
        Assert.Contains("Raise MemoryBudgetBytes", Assert.Single(logger.Problems));
        for (var key = 0; key < 12_000; key++)
        {
            Assert.Equal($"{key}", await cramped.GetAsync($"{key}"));
        }
    }

    [Fact]
    public async Task The_directory_shrinks_when_its_keys_are_deleted()
    {
        await using var store = await new SimulatedDisk().OpenAsync(Roomy, F2Durability.CheckpointOnly);
        await FillAsync(store, 0, 10_000);
        for (var key = 50; key < 10_000; key++)
        {
            await store.DeleteAsync($"{key}".Utf8());
        }

        await store.CompactAsync();
        Assert.Equal((50, 64), (store.GetStatistics().ColdKeys, store.GetStatistics().ColdIndexMemoryBytes));
        Assert.Equal(50, await store.ScanAsync().CountAsync());
    }

    private static async Task FillAsync(F2Store store, int first, int count)
    {
        for (var key = first; key < first + count; key++)
        {
            await store.PutAsync($"{key}", $"{key}");
        }

        await store.CompactAsync();
    }
}
