using System.Buffers;
using F2.Storage.Compression;
using F2.Storage.Inspection;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Compression;

public class CompressionTests
{
    private static readonly Sizing Roomy = Sizing.For(16 << 20) with { KeepsReserve = false };
    private static readonly Sizing Small = Tiny.Manual with { MinCompressedBytes = Tiny.MinCompressedBytes };
    private static readonly byte[] Key = "key".Utf8();

    private readonly SimulatedDisk _disk = new();

    [Fact]
    public async Task A_compressed_value_is_read_back_from_every_tier()
    {
        var value = Filler.HalfNoise(1000);
        await using var store = await _disk.OpenAsync(Small);
        await store.UpsertAsync(Key, value);
        Assert.InRange(store.Engine.Tiers.Hot.Log.Length, 500, 650);
        await AssertReadAsync(statistics => statistics.HotLogMemoryReads);

        await store.PushToDiskAsync();
        await AssertReadAsync(statistics => statistics.HotLogDiskReads);
        await AssertReadAsync(statistics => statistics.ReadCacheReads);

        await store.CompactAsync();
        await store.EmptyReadCacheAsync(number => $"other {number}");
        await AssertReadAsync(statistics => statistics.ColdLogReads);

        async Task AssertReadAsync(Func<F2Statistics, long> readsOfTier)
        {
            var before = readsOfTier(store.GetStatistics());
            Assert.Equal(value, (await store.GetAsync(Key)).Value);
            Assert.Equal(before + 1, readsOfTier(store.GetStatistics()));
        }
    }

    [Theory]
    [InlineData(2000)]
    [InlineData(2 << 20)]
    public async Task A_compressed_value_outlasts_a_crash_a_compaction_a_backup_and_a_restart(int length)
    {
        var value = Filler.HalfNoise(length);
        await using var store = await _disk.OpenAsync(Roomy);
        await store.UpsertAsync(Key, value);
        var crashed = _disk.AfterPowerLoss(new Random(1));
        await using (var inspected = await ReadOnlyStore.OpenAsync(crashed.Mount()))
        {
            Assert.Equal(1, inspected.JournaledWrites);
            Assert.Equal(value, (await inspected.ReadAsync(Key))!.Value.ToArray());
        }

        var backup = new SimulatedDisk();
        await using (var recovered = await crashed.OpenAsync(Roomy))
        {
            await AssertHoldsAsync(recovered);
            await recovered.CompactAsync();
            Assert.InRange(recovered.Engine.Tiers.Cold.LiveBytes, length * 0.5, length * 0.6);
            await recovered.BackUpAsync(backup);
        }

        foreach (var disk in new[] { crashed, await backup.RestoreAsync() })
        {
            await using var reopened = await disk.OpenAsync(Roomy);
            await AssertHoldsAsync(reopened);
        }

        async Task AssertHoldsAsync(F2Store holder)
        {
            var scanned = Assert.Single(await holder.ScanAsync().ToListAsync());
            Assert.Equal(value, scanned.Value.ToArray());
            Assert.Equal(value, (await holder.GetAsync(Key)).Value);
        }
    }

    [Fact]
    public async Task The_largest_value_is_compressed_and_read_back()
    {
        var value = new byte[F2Store.MaxValueBytes];
        value[^1] = 1;
        await using var store = await _disk.OpenAsync(Roomy);
        await store.UpsertAsync(Key, value);

        var found = new ArrayBufferWriter<byte>();
        await store.ReadAsync(Key, found);

        Assert.InRange(store.Engine.Tiers.Hot.Log.Length, 1, 64 << 10);
        Assert.True(found.WrittenSpan.SequenceEqual(value));
    }

    [Fact]
    public async Task A_read_appends_to_what_its_buffer_holds()
    {
        var value = Filler.HalfNoise(2000);
        await using var store = await _disk.OpenAsync(Roomy);
        await store.UpsertAsync(Key, value);
        var buffer = new ArrayBufferWriter<byte>();
        buffer.Write(Key);

        await store.ReadAsync(Key, buffer);

        Assert.Equal([.. Key, .. value], buffer.WrittenSpan.ToArray());
    }

    [Fact]
    public async Task An_updater_sees_plain_bytes_and_its_result_is_compressed()
    {
        var part = Filler.HalfNoise(2000);
        await using var store = await _disk.OpenAsync(Roomy);
        for (var round = 0; round < 3; round++)
        {
            await store.ReadModifyWriteAsync(Key, part, AppendPart);
        }

        await store.CompactAsync();
        Assert.InRange(store.Engine.Tiers.Cold.LiveBytes, 1000, 1200);
        await store.ReadModifyWriteAsync(Key, part, AppendPart);

        byte[] expected = [.. part, .. part, .. part, .. part];
        Assert.Equal(expected, (await store.GetAsync(Key)).Value);

        static void AppendPart(ReadOnlySpan<byte> current, bool exists, byte[] part, IBufferWriter<byte> updated)
        {
            updated.Write(current);
            updated.Write(part);
        }
    }

    [Fact]
    public async Task Updates_stay_in_place_as_the_compressed_length_varies_and_between_compressed_and_plain()
    {
        await using var store = await _disk.OpenAsync(Roomy);
        byte[][] values =
        [
            Filler.HalfNoise(4000),
            Filler.HalfNoise(4080),
            Filler.Noise(2000),
            new byte[50_000],
            [],
            Filler.HalfNoise(4000),
        ];

        foreach (var value in values)
        {
            await store.UpsertAsync(Key, value);
            Assert.Equal(value, (await store.GetAsync(Key)).Value);
        }

        Assert.Equal(values.Length - 1, store.GetStatistics().InPlaceWrites);
    }

    [Fact]
    public async Task A_reader_sees_only_whole_values_while_they_are_updated_in_place()
    {
        byte[][] values = [Filler.Noise(3000), Filler.HalfNoise(5000), new byte[9000], Filler.HalfNoise(4000)];
        await using var store = await _disk.OpenAsync(Roomy, F2Durability.CheckpointOnly);
        await store.UpsertAsync(Key, values[0]);

        var writing = Task.Run(WriteAsync);
        do
        {
            var found = (await store.GetAsync(Key)).Value;
            Assert.Contains(values, value => value.AsSpan().SequenceEqual(found));
        } while (!writing.IsCompleted);

        await writing;
        Assert.Equal(1, store.GetStatistics().AppendedWrites);

        async Task WriteAsync()
        {
            for (var write = 0; write < 20_000; write++)
            {
                await store.UpsertAsync(Key, values[write % values.Length]);
            }
        }
    }

    [Fact]
    public async Task Writes_that_wait_for_room_keep_their_compressed_bytes()
    {
        var values = Enumerable.Range(0, 100).Select(seed => Filler.HalfNoise(3000, new Random(seed))).ToList();
        await using var store = await _disk.OpenAsync(Small);

        await Task.WhenAll(values.Select((value, key) => store.UpsertAsync($"{key}".Utf8(), value).AsTask()));

        for (var key = 0; key < values.Count; key++)
        {
            Assert.Equal(values[key], (await store.GetAsync($"{key}".Utf8())).Value);
        }
    }

    [Fact]
    public async Task Values_that_are_short_or_shrink_too_little_are_stored_plain()
    {
        var barelyCompressible = Filler.Noise(8000);
        for (var end = 1000; end <= barelyCompressible.Length; end += 1000)
        {
            barelyCompressible.AsSpan(end - 50, 50).Clear();
        }

        Assert.False(ByteSample.LooksRandom(barelyCompressible));
        await using var store = await _disk.OpenAsync(Roomy);
        var log = store.Engine.Tiers.Hot.Log;

        foreach (var value in new[] { new byte[Roomy.MinCompressedBytes - 1], Filler.Noise(4096), barelyCompressible })
        {
            var tail = log.Tail;
            await store.UpsertAsync(Key, value);
            Assert.Equal(Record.SizeOf(Key.Length, value.Length), log.Tail - tail);
        }
    }

    [Fact]
    public void A_sample_tells_noise_from_text()
    {
        var lengths = Enumerable.Range(1024, 1000).ToList();

        var noiseCount = lengths.Count(length => ByteSample.LooksRandom(Filler.Noise(length)));
        var textCount = lengths.Count(length => ByteSample.LooksRandom(Filler.Text("", length).Utf8()));

        Assert.InRange(noiseCount, 995, 1000);
        Assert.InRange(textCount, 0, 10);
    }

    [Fact]
    public unsafe void An_abandoned_compressed_record_is_padding_of_the_same_size()
    {
        var content = new RecordContent(RecordKind.CompressedValue, Key, new byte[500], version: 1);
        var bytes = stackalloc byte[content.HotSize];
        var record = new Record(bytes);
        record.Initialize(content, content.HotSize);

        record.Abandon();

        Assert.Equal((RecordKind.Padding, content.HotSize), (record.Kind, record.Size));
    }
}
