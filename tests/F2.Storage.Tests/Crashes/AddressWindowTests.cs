using F2.Storage.Index;
using F2.Storage.Inspection;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Crashes;

/// <summary>The index keeps only the low bits of an address. With few of them, small stores reach its limits.</summary>
public class AddressWindowTests
{
    private const int AddressBits = 15;
    private const int ValueBytes = 100;

    private static readonly AddressWindow Window = new(AddressBits);
    private static readonly Sizing Narrow = Tiny.Sizing with { Window = Window };

    private readonly SimulatedDisk _disk = new();

    [Fact]
    public async Task A_crash_with_the_longest_journal_of_a_budget_as_large_as_the_window_loses_nothing()
    {
        var sizing = Sizing.For(16 << 20, addressBits: 20) with { JournalSegmentBytes = 256 << 10 };
        await using var store = await _disk.OpenAsync(sizing, F2Durability.Interval);
        var keys = 0;
        while (store.GetStatistics().JournalBytes < sizing.JournalLengthBytes * 0.9 && keys < 150_000)
        {
            await store.PutAsync($"{keys}", ValueOf(keys++));
        }

        await store.Engine.Journal!.FlushAsync();
        var crashed = _disk.AfterKill();
        await using (var inspected = await ReadOnlyStore.OpenAsync(crashed.Mount(), addressBits: 20))
        {
            Assert.Equal(keys, await inspected.ScanAsync(progress: null, default).CountAsync());
        }

        await using var recovered = await crashed.OpenAsync(sizing);
        Assert.Equal(keys, await recovered.ScanAsync().CountAsync());
    }

    [Fact]
    public async Task A_journal_of_several_windows_is_replayed_whole_also_after_a_crash_in_its_recovery()
    {
        const int Keys = 4000;
        var crashed = await CrashWithJournalAsync(Keys);
        List<SimulatedDisk> images = [];
        var random = new Random(1);
        var ios = 0;
        crashed.Before = _ =>
        {
            lock (images)
            {
                images.AddRange(++ios % 100 == 0 && images.Count < 4 ? [crashed.AfterPowerLoss(random)] : []);
            }
        };
        await using (var recovered = await crashed.OpenAsync(Narrow))
        {
            await AssertHoldsAsync(recovered, Keys);
        }

        Assert.NotEmpty(images);
        foreach (var image in images)
        {
            await using var recovered = await image.OpenAsync(Narrow);
            await AssertHoldsAsync(recovered, Keys);
        }
    }

    [Fact]
    public async Task A_journal_from_a_larger_budget_does_not_blow_up_the_index_of_a_smaller_one()
    {
        const int Keys = 30_000;
        var crashed = await CrashWithJournalAsync(Keys);
        var small = Tiny.Manual with { MaxHotIndexBytes = 96 << 10 };
        await using var recovered = await crashed.OpenAsync(small);
        Assert.InRange(recovered.GetStatistics().HotIndexMemoryBytes, 0, 2 * small.MaxHotIndexBytes);
        Assert.Equal(Keys - (Keys / 10), await recovered.ScanAsync().CountAsync());
    }

    [Fact]
    public async Task Inspection_reads_a_journal_that_fits_the_window_and_refuses_one_that_does_not()
    {
        var fitting = await CrashWithJournalAsync(1300);
        await using (var inspected = await ReadOnlyStore.OpenAsync(fitting.Mount(), addressBits: AddressBits))
        {
            Assert.InRange(inspected.Tiers.Hot.Log.Length, Window.Bytes / 2, Window.Bytes);
            Assert.Equal(1170, await inspected.ScanAsync(progress: null, default).CountAsync());
        }

        var tooLong = await CrashWithJournalAsync(4000);
        foreach (var isForgiving in new[] { false, true })
        {
            var refusal = await Assert.ThrowsAsync<F2StorageException>(() =>
                ReadOnlyStore.OpenAsync(tooLong.Mount(), isForgiving, addressBits: AddressBits)
            );
            Assert.Contains("f2 compact", refusal.Message);
        }
    }

    [Fact]
    public async Task A_checkpoint_that_the_window_cannot_hold_is_refused()
    {
        await using (var store = await _disk.OpenAsync(Tiny.Manual, F2Durability.CheckpointOnly))
        {
            await WriteAsync(store, 4000);
        }

        var refusal = await Assert.ThrowsAsync<F2StorageException>(() => _disk.OpenAsync(Narrow));
        Assert.Equal(F2StorageError.UnsupportedFormat, refusal.Error);
    }

    [Fact]
    public async Task Entries_that_are_not_yet_swept_are_not_taken_for_new_ones_after_a_long_round()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual with { Window = Window });
        var log = store.Engine.Tiers.Hot.Log;
        var keys = 0;
        await GrowAsync();

        // This round is too short to be worth a sweep. The next takes the begin half a window past its entries.
        var end = await log.SealAsync();
        await store.Engine.Maintenance.HotCold.RunRoundAsync(log.Begin + (log.Length / 5), end, default);
        await GrowAsync();
        await store.CompactHotLogAsync();

        List<(uint Tag, long Head)> chains = [];
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            store.Engine.Tiers.Hot.ListChains(shard, chains);
            Assert.Empty(chains);
        }

        Assert.Equal(keys, await store.ScanAsync().CountAsync());

        async Task GrowAsync()
        {
            while (log.Length < Window.AheadBytes / 8 * 7)
            {
                await store.PutAsync($"{keys}", ValueOf(keys++));
            }
        }
    }

    [Fact]
    public async Task The_hot_log_and_the_read_cache_go_round_the_window_many_times()
    {
        const int Keys = 6000;
        await using var store = await _disk.OpenAsync(Narrow, F2Durability.CheckpointOnly);
        await WriteAsync(store, Keys);
        while (store.Engine.Tiers.Hot.CacheLog.Tail < 3 * Window.Bytes)
        {
            await AssertHoldsAsync(store, Keys);
        }

        Assert.True(store.Engine.Tiers.Hot.Log.Begin > 2 * Window.Bytes);
    }

    private static string ValueOf(int key) => $"{key}".PadRight(ValueBytes, '.');

    /// <summary>Writes the keys, and then deletes every tenth, so that deletes come long after their values.</summary>
    private static async Task WriteAsync(F2Store store, int keys)
    {
        for (var key = 0; key < keys; key++)
        {
            await store.PutAsync($"{key}", ValueOf(key));
        }

        for (var key = 0; key < keys; key += 10)
        {
            await store.DeleteAsync($"{key}".Utf8());
        }
    }

    private static async Task AssertHoldsAsync(F2Store store, int keys)
    {
        for (var key = 0; key < keys; key++)
        {
            Assert.Equal(key % 10 == 0 ? null : ValueOf(key), await store.GetAsync($"{key}"));
        }
    }

    private static async Task<SimulatedDisk> CrashWithJournalAsync(int keys)
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual, F2Durability.Interval);
        await WriteAsync(store, keys);
        await store.Engine.Journal!.FlushAsync();
        return disk.AfterKill();
    }
}
