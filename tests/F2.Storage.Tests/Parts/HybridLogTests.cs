using System.Runtime.CompilerServices;
using F2.Storage.Log;

namespace F2.Storage.Tests.Parts;

public class HybridLogTests
{
    [Fact]
    public async Task A_record_is_updated_in_place_until_it_is_read_only_and_is_read_from_each_region()
    {
        await using var store = await new SimulatedDisk().OpenAsync(Tiny.Manual);
        var log = store.Engine.Tiers.Hot.Log;
        await store.PutAsync("key", "the first value");
        var tail = log.Tail;
        await store.PutAsync("key", "shorter");
        await store.DeleteAsync("key".Utf8());
        await store.PutAsync("key", "the third value");
        Assert.Equal((tail, 3), (log.Tail, store.GetStatistics().InPlaceWrites));

        await store.PutAsync("key", "a value that has outgrown its place");
        Assert.Equal(2, store.GetStatistics().AppendedWrites);

        await log.SealAsync();
        Assert.Equal("a value that has outgrown its place", await store.GetAsync("key"));
        await store.PutAsync("key", "a copy");
        Assert.Equal((1, 3), (store.GetStatistics().HotLogMemoryReads, store.GetStatistics().AppendedWrites));

        await store.PushToDiskAsync();
        Assert.Equal("a copy", await store.GetAsync("key"));
        Assert.Equal(1, store.GetStatistics().HotLogDiskReads);
    }

    [Fact]
    public async Task Records_of_every_size_around_a_page_lie_end_to_end_on_disk()
    {
        await using var store = await new SimulatedDisk().OpenAsync(Tiny.Manual, F2Durability.CheckpointOnly);
        var log = store.Engine.Tiers.Hot.Log;
        int[] lengths = [.. Enumerable.Range(900, 200), 0, 1, 2048, 50_000, 3];
        foreach (var length in lengths)
        {
            await store.UpsertAsync(BitConverter.GetBytes(length), Enumerable.Repeat((byte)length, length).ToArray());
        }

        Assert.Equal(lengths.Sum(length => Record.SizeOf(4, length)), log.Length);
        var range = new LogRange(log.Begin, await log.SealAsync());
        List<int> found = [];
        await foreach (var step in LogScanner.ScanAsync(log.File, range, 4096, CancellationToken.None))
        {
            Assert.Null(step.Damage);
            Assert.All(step.Records, item =>
                Assert.False(item.Record.Value.ContainsAnyExcept((byte)item.Record.ValueLength))
            );
            found.AddRange(step.Records.Select(item => item.Record.ValueLength));
        }

        Assert.Equal(lengths, found);
    }

    [Fact]
    public void A_header_has_the_size_that_it_declares()
    {
        Assert.Equal(RecordHeader.Bytes, Unsafe.SizeOf<RecordHeader>());
        Assert.Equal(0, RecordHeader.Bytes % Record.Alignment);
    }

    [Fact]
    public void An_extent_bounds_every_record_size_within_an_eighth()
    {
        for (var size = Record.HeaderBytes; size <= Record.MaxBytes; size += 8 + (size / 800 * 8))
        {
            var extent = Extent.Of(1L << 58, size);
            Assert.Equal(1L << 58, extent.Address);
            Assert.InRange(extent.MaxSize, size, size + (size / 8) + 32);
            Assert.False(new Index.ColdEntry(default, extent).IsLost);
        }
    }
}
