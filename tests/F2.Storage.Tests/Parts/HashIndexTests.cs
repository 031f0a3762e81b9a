using F2.Storage.Index;

namespace F2.Storage.Tests.Parts;

public class HashIndexTests
{
    private const long WindowBytes = (long)Record.Alignment << IndexEntry.AddressBits;

    private static readonly AddressWindow Window = AddressWindow.Widest;

    [Fact]
    public async Task Threads_that_race_for_the_same_entries_lose_no_update_while_the_index_grows()
    {
        const int Tags = 20_000,
            Threads = 4;
        await using var store = await new SimulatedDisk().OpenAsync(Tiny.Manual);
        var (epochs, index, begin) = (
            store.Engine.Tiers.Epochs,
            store.Engine.Tiers.Hot.Index,
            store.Engine.Tiers.Hot.Log.Begin
        );
        var random = new Random(1);
        var hashes = Enumerable
            .Range(0, 2 * Tags)
            .Select(_ => KeyHash.FromTag(0, (uint)random.Next(1 << KeyHash.TagBits)))
            .Distinct()
            .Take(Tags)
            .ToList();
        await Task.WhenAll(
            Enumerable
                .Range(0, Threads)
                .Select(_ =>
                    Task.Factory.StartNew(
                        () =>
                        {
                            foreach (var hash in hashes)
                            {
                                using var guard = epochs.Enter();
                                IndexEntry seen;
                                do
                                {
                                    seen = index.Find(hash);
                                } while (!index.TryReplace(hash, seen, After(seen)));
                            }
                        },
                        TaskCreationOptions.LongRunning
                    )
                )
        );

        List<long> addresses = [];
        index.ForEach(0, (_, entry) => addresses.Add(Window.AddressOf(entry, begin)));
        Assert.Equal(Enumerable.Repeat(begin + (8 * Threads), Tags), addresses);
        Assert.True(index.Resizes > 10);
        Assert.InRange(index.Bytes, Tags * 8, (Tags * HashIndex.BytesPerEntry) + (HashIndex.ShardCount * 192));

        IndexEntry After(IndexEntry entry) =>
            IndexEntry.Hot((entry.IsHot ? Window.AddressOf(entry, begin) : begin) + 8);
    }

    [Fact]
    public async Task Tags_that_all_fall_in_one_bucket_overflow_and_are_all_found()
    {
        await using var store = await new SimulatedDisk().OpenAsync(Tiny.Manual);
        var (index, begin) = (store.Engine.Tiers.Hot.Index, store.Engine.Tiers.Hot.Log.Begin);
        using var guard = store.Engine.Tiers.Epochs.Enter();
        for (var tag = 0u; tag < 200; tag++)
        {
            Assert.True(index.TryReplace(KeyHash.FromTag(3, tag), IndexEntry.Empty, IndexEntry.Hot(begin + (8 * tag))));
            Assert.False(index.TryReplace(KeyHash.FromTag(3, tag), IndexEntry.Empty, IndexEntry.Hot(begin)));
        }

        Assert.All(Enumerable.Range(0, 200), tag =>
            Assert.Equal(begin + (8 * tag), Window.AddressOf(index.Find(KeyHash.FromTag(3, (uint)tag)), begin))
        );
        Assert.Equal(IndexEntry.Empty, index.Find(KeyHash.FromTag(3, 200)));
    }

    [Fact]
    public async Task The_index_shrinks_when_its_keys_leave_the_hot_log()
    {
        await using var store = await new SimulatedDisk().OpenAsync(Tiny.Manual, F2Durability.CheckpointOnly);
        var empty = store.GetStatistics().HotIndexMemoryBytes;
        for (var i = 0; i < 20_000; i++)
        {
            await store.PutAsync($"{i}", "");
        }

        Assert.True(store.GetStatistics().HotIndexMemoryBytes > 3 * empty);
        await store.CompactAsync();
        Assert.Equal(empty, store.GetStatistics().HotIndexMemoryBytes);
    }

    [Theory]
    [InlineData(4096, 4096)]
    [InlineData(WindowBytes - 8, WindowBytes + 800)]
    [InlineData((5 * WindowBytes) + 8, (5 * WindowBytes) - 800)]
    [InlineData(1L << 58, (1L << 58) - (WindowBytes / 4))]
    public void An_entry_gives_its_full_address_however_much_the_log_has_written(long address, long near) =>
        Assert.Equal(address, Window.AddressOf(IndexEntry.Hot(address), near));
}
