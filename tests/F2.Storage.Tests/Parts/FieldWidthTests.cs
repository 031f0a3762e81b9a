using F2.Storage.Durability;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Parts;

/// <summary>Holds each fixed-width field against the most that any allowed setting puts in it.</summary>
public class FieldWidthTests
{
    private const long MaxBudgetBytes = 1L << 40;

    [Fact]
    public void Every_log_of_every_setting_fits_the_address_window_also_after_replay()
    {
        var window = AddressWindow.Widest;
        var mostGrowth = Enumerable
            .Range(0, 64)
            .Max(bytes => (double)Record.SizeOf(bytes, 0) / JournalFormat.EntryBytes(bytes, 0));
        foreach (var sizing in AllSizings())
        {
            var writesPastTheCheck = 64L * Record.MaxBytes;
            var hotLog = (sizing.HotLogLengthBytes / 2 * 3) + writesPastTheCheck;
            var journal = (2 * sizing.JournalLengthBytes) + (2L * (sizing.JournalBufferBytes + Record.MaxBytes));
            Assert.InRange(hotLog + (journal * mostGrowth), 0, window.AheadBytes);
            Assert.InRange(sizing.CacheLog.MemoryBytes + Record.MaxBytes, 0, window.AheadBytes);
        }

        var snapshotReach = (long)Record.Alignment << (64 - KeyHash.TagBits);
        Assert.True(window.Bytes <= snapshotReach);
        Assert.True(IndexEntry.BitCount + KeyHash.TagBits < 64);
    }

    [Fact]
    public void Every_buffer_of_every_setting_fits_its_length_field()
    {
        foreach (var sizing in AllSizings())
        {
            // A batch borrows up to 512 MiB, and a journal group is read back only if it is under two records long.
            Assert.InRange(sizing.MoveBatchBytes, Record.MaxKeyBytes, int.MaxValue - (512 << 20));
            Assert.InRange(sizing.JournalBufferBytes, 4096, Record.MaxBytes);
            Assert.InRange(sizing.IoBufferBytes, 4096, 1 << 20);

            // The read cache pads small records, and the padding has 12 bits.
            var padded = 2 * HashIndex.BytesPerEntry * sizing.ReadCacheBytes / sizing.MaxHotIndexBytes;
            Assert.InRange(padded, 0, Record.MaxSlackBytes);

            // A chunk is one record, so even the smallest directory must spread 100 billion keys thinly enough.
            var chunks = Math.Min(sizing.MaxDirectoryBytes / 2 / sizeof(ulong), 1L << ChunkDirectory.MaxDepth);
            Assert.InRange(100_000_000_000 / chunks * ColdEntry.Bytes, 0, Record.MaxValueBytes);
        }
    }

    [Theory]
    [InlineData(8)]
    [InlineData((1L << 32) + 8)]
    [InlineData((1L << 59) - 8)]
    public void A_cold_entry_holds_any_address_and_size_and_is_not_taken_for_a_loss(long address)
    {
        var bytes = new byte[ColdEntry.Bytes];
        for (var size = Record.MaxBytes; size >= Record.HeaderBytes; size -= (size / 50) + 1)
        {
            var hash = KeyHash.FromPrefix((1UL << ColdEntry.HashBits) - 1, ColdEntry.HashBits);
            ColdEntry.WriteAll([new ColdEntry(hash, Extent.Of(address, size))], bytes);
            var entry = ColdEntry.Read(bytes);
            Assert.Equal((hash, address, false), (entry.Hash, entry.Extent.Address, entry.IsLost));
            Assert.InRange(entry.Extent.MaxSize, size, size + (size / 8) + 32);
        }
    }

    [Fact]
    public void Shortcuts_of_every_setting_fit_their_words_and_their_memory()
    {
        foreach (var sizing in AllSizings().Where(sizing => sizing.MaxShortcutBytes > 0))
        {
            for (var depth = 0; depth <= ChunkDirectory.MaxDepth; depth += 5)
            {
                var cold = new LogRange(1L << 55, (1L << 55) + (1L << (depth + 24)));
                if (ShortcutShape.For(depth, 26L << depth, cold, sizing.MaxShortcutBytes) is { } shape)
                {
                    Assert.InRange(shape.EntryBytes, 2, sizeof(ulong));
                    Assert.InRange(shape.Bytes, 1, sizing.MaxShortcutBytes);
                    Assert.True(shape.End > shape.Origin);
                }
            }
        }
    }

    [Theory]
    [InlineData(16L << 20, 8L << 20)]
    [InlineData(MaxBudgetBytes, null)]
    [InlineData(MaxBudgetBytes, MaxBudgetBytes / 2)]
    public async Task The_largest_key_and_value_pass_through_every_tier_under_the_extreme_budgets(
        long budget,
        long? cache
    )
    {
        var sizing = Sizing.For(budget, cache);
        var key = Enumerable.Repeat((byte)7, F2Store.MaxKeyBytes).ToArray();
        var value = Filler.Noise(F2Store.MaxValueBytes);
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(sizing with { MoveBatchBytes = 1 << 20 });
        await store.UpsertAsync(key, value);

        await using var recovered = await disk.AfterKill().OpenAsync(sizing with { MoveBatchBytes = 1 << 20 });
        await recovered.CompactAsync();
        var found = await recovered.GetAsync(key);
        Assert.True(value.AsSpan().SequenceEqual(found.Value));
    }

    [Fact]
    public void The_longest_owner_fits_the_manifest()
    {
        var owner = new string('\u20AC', F2StoreOptions.MaxOwnerLength);
        Assert.Equal(owner, Manifest.Parse(Manifest.ForNewStore(Tiny.Sizing, owner).ToBytes(), "").Owner);
    }

    [Fact]
    public async Task A_version_from_elsewhere_that_would_overflow_the_ceiling_is_refused()
    {
        const long TooHigh = long.MaxValue - 5;
        var disk = new SimulatedDisk();
        await using (var store = await disk.OpenAsync())
        {
            await Assert.ThrowsAsync<F2StorageException>(() => store.Host.RaiseVersionsAsync(TooHigh));
            await store.PutAsync("key", "value");
        }

        Assert.Throws<F2StorageException>(() => VersionClock.CeilingForCopy(TooHigh));
        await using var reopened = await disk.OpenAsync();
        Assert.Equal("value", await reopened.GetAsync("key"));
    }

    private static IEnumerable<Sizing> AllSizings()
    {
        for (var budget = MaxBudgetBytes; budget >= 16 << 20; budget /= 2)
        {
            foreach (var cache in new long?[] { null, 0, budget / 32, budget / 3, (budget / 3) + 1, budget / 2 })
            {
                yield return Sizing.For(budget, cache);
            }
        }
    }
}
