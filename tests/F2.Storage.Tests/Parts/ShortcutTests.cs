using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Tests.Damage;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Parts;

public class ShortcutTests
{
    private static readonly Sizing Roomy = Sizing.For(16 << 20);

    private readonly SimulatedDisk _disk = new();

    [Fact]
    public async Task Lookups_bring_shortcuts_that_compaction_keeps_current()
    {
        const int Keys = 40_000;
        await using var store = await FillAsync(Roomy, Keys);
        Assert.Equal(0, store.Engine.Tiers.Cold.Index.ShortcutBytes);
        await BuildAsync(store);
        Assert.InRange((double)store.Engine.Tiers.Cold.Index.ShortcutBytes / Keys, 5, 12);
        Assert.InRange(await ReadsPerKeyAsync(store, 0, Keys, key => $"value {key}."), 1, 1.05);
        Assert.InRange(await ReadsPerKeyAsync(store, Keys, Keys, _ => null), 0, 0.1);

        for (var key = 0; key < Keys; key++)
        {
            await (key % 2 == 0 ? store.PutAsync($"{key}", $"new {key}") : store.DeleteAsync($"{key}".Utf8()).AsTask());
        }

        await store.CompactAsync();
        Assert.InRange(await ReadsPerKeyAsync(store, 0, Keys, key => key % 2 == 0 ? $"new {key}" : null), 0.4, 0.6);
        Assert.Equal(1, store.Engine.Maintenance.Shortcuts.Builds);
        Assert.InRange(store.GetStatistics().PeakMemoryBytes, 0, 16 << 20);
    }

    [Theory]
    [InlineData(Tiny.OneChain, 100)]
    [InlineData(ulong.MaxValue, 3000)]
    public async Task Keys_that_collide_or_do_not_fit_their_line_are_found_through_their_chunk(ulong hashMask, int keys)
    {
        await using var store = await FillAsync(Roomy with { HashMask = hashMask, MaxShortcutBytes = 12 << 10 }, keys);
        await BuildAsync(store);
        var before = store.Engine.Tiers.Cold.Index.ChunkLookups;
        await ReadsPerKeyAsync(store, 0, keys, key => $"value {key}.");
        Assert.InRange(store.Engine.Tiers.Cold.Index.ChunkLookups - before, keys / 10, keys);
    }

    [Fact]
    public async Task A_record_that_moves_while_its_shortcut_is_followed_is_still_found()
    {
        await using var store = await FillAsync(Roomy with { SegmentBytes = 16 << 10 }, 1000);
        await BuildAsync(store);
        var held = Gate.OnRead(_disk, io => io.Is(IoKind.Read, FileFamily.Cold));
        var read = store.GetAsync("7");
        await held.Reached;
        await store.CompactColdLogAsync();
        await store.CheckpointAsync();
        held.Open();
        Assert.Equal(("value 7.", "value 8."), (await read, await store.GetAsync("8")));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_damaged_record_fails_its_own_key_alone(bool isCompactedAway)
    {
        await (await FillAsync(Roomy, 1000)).DisposeAsync();
        Flip.Text(_disk, "value 7.");
        await using var store = await _disk.OpenAsync(Roomy);
        await BuildAsync(store);
        await (isCompactedAway ? store.CompactColdLogAsync() : Task.CompletedTask);
        Assert.True((await Assert.ThrowsAsync<F2StorageException>(() => store.GetAsync("7"))).IsDamage);
        await ReadsPerKeyAsync(store, 8, 992, key => $"value {key}.");
    }

    [Fact]
    public async Task A_build_that_keeps_failing_is_tried_ever_less_often()
    {
        await (await FillAsync(Roomy, 1000)).DisposeAsync();
        var logger = new RecordingLogger();
        await using var store = await _disk.OpenAsync(Roomy, logger: logger);
        _disk.AfterRead = io =>
            io.Is(IoKind.Read, FileFamily.Chunks) && BackgroundLane.OfCurrentWork is not null
                ? throw new IOException("bad sector")
                : Task.CompletedTask;
        for (var key = 0; key < 1000; key++)
        {
            Assert.Equal($"value {key}.", await store.GetAsync($"{key}"));
            await store.SettleAsync();
        }

        Assert.Equal(0, store.Engine.Tiers.Cold.Index.ShortcutBytes);
        Assert.InRange(
            logger.Problems.Count(problem => problem.Contains("bad sector", StringComparison.Ordinal)),
            3,
            7
        );
    }

    [Fact]
    public void A_line_answers_only_for_the_chunk_that_it_copies_whole()
    {
        var shape = ShortcutShape
            .For(depth: 0, keys: 1, new LogRange(1L << 40, (1L << 40) + 4096), maxBytes: 4096)!
            .Value;
        var (table, hash, other) = (
            new ShortcutTable(new MemoryMeter(), shape),
            KeyHash.FromPrefix(1, 40),
            KeyHash.FromPrefix(2, 40)
        );
        var (chunk, last) = (Extent.Of(4096, 64), Extent.Of(shape.End - Record.Alignment, Record.MaxBytes));
        table.Set(0, chunk, [new ColdEntry(hash, last)]);
        Assert.Equal(
            (new Shortcut(false, last), new Shortcut(true, default)),
            (table.Find(hash, chunk), table.Find(other, chunk))
        );
        Assert.Equal(default, table.Find(other, Extent.Of(8192, 64)));

        ColdEntry[] beyondCopy =
        [
            ColdEntry.Lost(hash, 0, shape.Origin),
            new(hash, Extent.Of(shape.End, 64)),
            new(hash, Extent.Of(shape.Origin - Record.Alignment, 64)),
        ];
        foreach (var entry in beyondCopy)
        {
            table.Set(0, chunk, [entry]);
            Assert.Equal((default, default), (table.Find(hash, chunk), table.Find(other, chunk)));
        }

        table.Free();
    }

    [Fact]
    public async Task A_line_that_is_being_set_is_never_half_believed()
    {
        var shape = ShortcutShape.For(depth: 0, keys: 20, new LogRange(4096, 1 << 30), maxBytes: 4096)!.Value;
        var table = new ShortcutTable(new MemoryMeter(), shape);
        var (hash, current, hits) = (KeyHash.FromPrefix(20, 40), 0L, 0);
        using var done = new CancellationTokenSource();
        var setter = Task.Factory.StartNew(
            () =>
            {
                // The key takes another place in each chunk, and its record is at the chunk's own address.
                var entries = new ColdEntry[20];
                for (
                    var address = 4096L;
                    !done.IsCancellationRequested && address < shape.End;
                    address += Record.Alignment
                )
                {
                    Array.Fill(entries, new ColdEntry(KeyHash.FromPrefix(1, 40), Extent.Of(4096, 64)));
                    entries[address / Record.Alignment % entries.Length] = new ColdEntry(hash, Extent.Of(address, 64));
                    table.Set(0, Extent.Of(address, 64), entries);
                    Volatile.Write(ref current, address);
                }
            },
            TaskCreationOptions.LongRunning
        );

        List<Shortcut> wrong = [];
        while (hits < 200_000 && !setter.IsCompleted)
        {
            var chunk = Extent.Of(Volatile.Read(ref current), 64);
            var found = table.Find(hash, chunk);
            hits += found == default ? 0 : 1;
            wrong.AddRange(found == default || found.Record == chunk ? [] : [found]);
        }

        await done.CancelAsync();
        await setter;
        table.Free();
        Assert.Empty(wrong);
    }

    private static async Task BuildAsync(F2Store store)
    {
        for (var i = 0; store.Engine.Maintenance.Shortcuts.Builds == 0; i++)
        {
            Assert.InRange(i, 0, 10_000);
            await store.GetAsync($"absent {i}");
            await store.SettleAsync();
        }
    }

    private static async Task<double> ReadsPerKeyAsync(F2Store store, int first, int count, Func<int, string?> expected)
    {
        var before = store.GetStatistics().DiskReads;
        for (var key = first; key < first + count; key++)
        {
            Assert.Equal(expected(key), await store.GetAsync($"{key}"));
        }

        return (double)(store.GetStatistics().DiskReads - before) / count;
    }

    /// <summary>Returns a store that has all of its keys in the cold log, and none of them in memory.</summary>
    private async Task<F2Store> FillAsync(Sizing sizing, int keys)
    {
        await using (var store = await _disk.OpenAsync(sizing, F2Durability.CheckpointOnly))
        {
            for (var key = 0; key < keys; key++)
            {
                await store.PutAsync($"{key}", $"value {key}.");
            }

            await store.CompactAsync();
        }

        return await _disk.OpenAsync(sizing, F2Durability.CheckpointOnly);
    }
}
