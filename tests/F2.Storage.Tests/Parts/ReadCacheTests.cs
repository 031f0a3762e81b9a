namespace F2.Storage.Tests.Parts;

public class ReadCacheTests
{
    private const int Keys = 400;

    [Fact]
    public async Task A_second_read_and_the_write_after_a_read_need_no_disk()
    {
        await using var store = await ColdStoreAsync();
        var (_, version) = await store.GetAsync("key-1".Utf8());
        Assert.Null(await store.GetAsync("never written"));
        var before = store.GetStatistics();

        Assert.Equal(ValueOf(1), await store.GetAsync("key-1"));
        Assert.Null(await store.GetAsync("never written"));
        Assert.True((await store.TryUpsertAsync("key-1".Utf8(), "new".Utf8(), version)).Succeeded);
        Assert.True((await store.TryUpsertAsync("never written".Utf8(), "first".Utf8(), F2Version.None)).Succeeded);

        Assert.Equal(("new", "first"), (await store.GetAsync("key-1"), await store.GetAsync("never written")));
        var after = store.GetStatistics();
        Assert.Equal(
            (before.DiskBytesRead, 2, 1, 1),
            (after.DiskBytesRead, after.ReadCacheReads, after.ColdLogReads, after.MissedReads)
        );
    }

    [Fact]
    public async Task A_record_that_is_read_again_gets_a_second_chance_and_one_that_is_not_is_evicted()
    {
        await using var store = await ColdStoreAsync();
        var cache = store.Engine.Tiers.Hot.CacheLog;
        await store.GetAsync("key-0");
        await store.GetAsync("key-1");
        for (var i = 2; i < Keys; i++)
        {
            await store.GetAsync($"key-{i}");
            await cache.ShiftedAsync();
            await store.GetAsync("key-0");
        }

        Assert.Equal(Keys, store.GetStatistics().ColdLogReads);
        Assert.Equal(ValueOf(1), await store.GetAsync("key-1"));
        Assert.Equal(Keys + 1, store.GetStatistics().ColdLogReads);
    }

    [Fact]
    public async Task Eviction_leaves_the_rest_of_the_chain_reachable()
    {
        await using var store = await ColdStoreAsync();
        await store.PutAsync("key-0", "newer, in the hot log");
        await store.PushToDiskAsync();
        await store.GetAsync("key-0");
        await store.EmptyReadCacheAsync(i => $"key-{1 + (i % (Keys - 1))}");

        Assert.Equal("newer, in the hot log", await store.GetAsync("key-0"));
        Assert.Equal(2, store.GetStatistics().HotLogDiskReads);
    }

    [Fact]
    public async Task A_cache_of_size_zero_holds_nothing()
    {
        await using var store = await ColdStoreAsync(cacheBytes: 0);
        await store.GetAsync("key-1");
        Assert.Equal(ValueOf(1), await store.GetAsync("key-1"));
        Assert.Equal((2, 0), (store.GetStatistics().ColdLogReads, store.GetStatistics().ReadCacheBytes));
    }

    private static string ValueOf(int key) => $"{key}".PadRight(80, '.');

    private static async Task<F2Store> ColdStoreAsync(long cacheBytes = 16 << 10)
    {
        var store = await new SimulatedDisk().OpenAsync(Tiny.Manual with { ReadCacheBytes = cacheBytes });
        await Task.WhenAll(Enumerable.Range(0, Keys).Select(i => store.PutAsync($"key-{i}", ValueOf(i))));
        await store.CompactAsync();
        return store;
    }
}
