using System.Buffers;
using System.Buffers.Binary;
using F2.Storage.Compression;
using F2.Storage.Inspection;
using F2.Storage.Log;
using F2.Storage.ReadWrite;

namespace F2.Storage.Tests.Compression;

/// <summary>Compressed values that are damaged in a way that the checksums of their records do not show.</summary>
public class DamagedValueTests
{
    private static readonly byte[] Key = "key".Utf8();
    private static readonly byte[] Value = [.. Filler.Text("", 300).Utf8(), .. new byte[300]];

    private readonly SimulatedDisk _disk = new();

    [Theory]
    [InlineData(int.MinValue)]
    [InlineData(0)]
    [InlineData(599)]
    [InlineData(601)]
    [InlineData(Record.MaxValueBytes)]
    [InlineData(int.MaxValue)]
    public async Task A_wrong_length_is_damage_and_no_memory_is_asked_for(int length)
    {
        var stored = Compressed();
        BinaryPrimitives.WriteInt32LittleEndian(stored, length);
        await using var store = await _disk.OpenAsync(Tiny.Manual);
        await WriteStoredAsync(store, stored);
        var buffer = new ArrayBufferWriter<byte>();

        await AssertDamagedAsync(async () => await store.ReadAsync(Key, buffer));

        Assert.Equal(0, buffer.Capacity);
    }

    [Fact]
    public async Task No_flipped_bit_and_no_cut_gives_a_wrong_value()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual);
        var whole = Compressed();
        var bits = whole.Length * 8;
        var flipped = Enumerable.Range(0, bits).Select(WithFlippedBit);
        var cut = Enumerable.Range(0, whole.Length).Select(length => whole[..length]);
        var refusals = 0;

        foreach (var stored in flipped.Concat(cut))
        {
            var buffer = new ArrayBufferWriter<byte>();
            try
            {
                store.Engine.Tiers.PlainValues.Append(RecordKind.CompressedValue, stored, buffer);
                Assert.Equal(Value, buffer.WrittenSpan.ToArray());
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                Assert.Equal(0, buffer.WrittenCount);
                refusals++;
            }
        }

        // A frame has a few bits that mean nothing.
        Assert.True(refusals > bits, $"Only {refusals} were refused.");

        byte[] WithFlippedBit(int bit)
        {
            var copy = whole.ToArray();
            copy[bit / 8] ^= (byte)(1 << (bit % 8));
            return copy;
        }
    }

    [Fact]
    public async Task A_value_that_does_not_decompress_fails_its_key_alone_until_that_is_overwritten()
    {
        await using var store = await _disk.OpenAsync(Tiny.Manual with { HashMask = Tiny.OneChain });
        await store.PutAsync("other", "fine");
        await WriteStoredAsync(store, WithDamagedPayload());
        await AssertOnlyKeyFailsAsync();
        await store.CompactAsync();
        await AssertOnlyKeyFailsAsync();
        Assert.Contains("does not decompress", store.Host.LastDamage);

        await store.PutAsync("key", "new");

        Assert.Equal("new", await store.GetAsync("key"));

        async Task AssertOnlyKeyFailsAsync()
        {
            await AssertDamagedAsync(() => store.GetAsync(Key));
            await AssertDamagedAsync(async () => await store.ReadModifyWriteAsync(Key, 0, (_, _, _, _) => { }));
            List<byte[]> scanned = [];
            await AssertDamagedAsync(async () =>
            {
                await foreach (var record in store.ScanAsync())
                {
                    scanned.Add(record.Value.ToArray());
                }
            });
            Assert.Equal("fine".Utf8(), Assert.Single(scanned));
        }
    }

    [Fact]
    public async Task An_examination_names_the_key_and_finds_its_older_compressed_value()
    {
        await using (var store = await _disk.OpenAsync(Tiny.Manual))
        {
            await WriteStoredAsync(store, Compressed());
            await store.CompactAsync();
            await WriteStoredAsync(store, WithDamagedPayload());
        }

        await using var inspected = await ReadOnlyStore.OpenAsync(_disk.Mount(), isForgiving: true);
        var examination = new Examination(inspected);
        await examination.RunAsync(_ => ValueTask.CompletedTask, progress: null, default);

        Assert.False(examination.IsSound);
        var lost = Assert.Single(examination.Lost);
        Assert.Equal(Key, lost.Key);
        Assert.Equal(Value, await lost.ReadOlderValueAsync());
    }

    private static byte[] Compressed()
    {
        Assert.True(CompressedValue.TryCompress(Value, out var stored));
        using (stored)
        {
            return stored.Span.ToArray();
        }
    }

    private static byte[] WithDamagedPayload()
    {
        var stored = Compressed();
        stored[stored.Length / 2] ^= 1;
        return stored;
    }

    private static async Task WriteStoredAsync(F2Store store, byte[] stored)
    {
        var request = new WriteRequest(RecordKind.CompressedValue, Key, stored, Expected: null);
        await store.Engine.Writer.WriteAsync(request, default);
    }

    private static async Task AssertDamagedAsync(Func<Task> call)
    {
        var failure = await Assert.ThrowsAsync<F2StorageException>(call);
        Assert.Equal(F2StorageError.Damaged, failure.Error);
    }
}
