using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using System.Text;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Scanning;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Store;

public class ScanTests
{
    private const int Keys = 2000;

    private static readonly Sizing Roomy = Tiny.Manual with { MaxDirectoryBytes = 1 << 20 };

    private readonly SimulatedDisk _disk = new();

    [Theory]
    [InlineData(1 << 20, 1, Keys / 4)]
    [InlineData(0, Keys * 9 / 10, 2 * Keys)]
    public async Task Cold_records_are_read_in_bulk_unless_there_is_no_memory_to_mark_them(
        int scanBytes,
        int fewestReads,
        int mostReads
    )
    {
        await using var store = await FillAsync(Roomy with { MaxScanBytes = scanBytes });
        var readsBefore = store.GetStatistics().DiskReads;

        var found = await ReadAllAsync(store.ScanAsync().GetAsyncEnumerator());

        Assert.Equal(Expected("first"), found);
        Assert.InRange(store.GetStatistics().DiskReads - readsBefore, fewestReads, mostReads);
    }

    [Theory]
    [InlineData(ulong.MaxValue)]
    [InlineData(Tiny.ManyCollisions)]
    public async Task Hot_records_and_deletes_hide_the_cold_records_of_their_keys(ulong hashMask)
    {
        await using var store = await FillAsync(Roomy with { HashMask = hashMask });
        var expected = Expected("first");
        for (var key = 0; key < 100; key += 2)
        {
            expected[$"{key}"] = "later";
            await store.PutAsync($"{key}", "later");
            expected.Remove($"{key + 1}");
            await store.DeleteAsync($"{key + 1}".Utf8());
        }

        Assert.Equal(expected, await ReadAllAsync(store.ScanAsync().GetAsyncEnumerator()));
    }

    [Fact]
    public async Task A_scan_keeps_the_files_that_compaction_passes_and_no_others()
    {
        await using var store = await FillAsync(Roomy);
        var filesAtRest = CountColdFiles();
        await using var scan = store.ScanAsync().GetAsyncEnumerator();
        Assert.True(await scan.MoveNextAsync());
        var first = TextOf(scan.Current.Key);

        for (var pass = 0; pass < 3; pass++)
        {
            await RewriteColdLogAsync(store);
        }

        Assert.InRange(CountColdFiles(), (2 * filesAtRest) - 2, (2 * filesAtRest) + 2);
        var expected = Expected("first");
        expected.Remove(first);
        Assert.Equal(expected, await ReadAllAsync(scan));
        await store.CheckpointAsync();
        Assert.InRange(CountColdFiles(), 1, filesAtRest + 1);
    }

    [Fact]
    public async Task A_scan_that_is_disposed_early_keeps_no_files()
    {
        await using var store = await FillAsync(Roomy);
        var filesAtRest = CountColdFiles();

        Assert.True(await store.ScanAsync().AnyAsync());
        await RewriteColdLogAsync(store);

        Assert.InRange(CountColdFiles(), 1, filesAtRest + 1);
    }

    [Fact]
    public async Task A_scan_that_is_dropped_keeps_no_files_once_it_is_collected()
    {
        await using var store = await FillAsync(Roomy);
        await StartAndDropScanAsync(store);

        await Gate.UntilAsync(() =>
        {
            GC.Collect();
            return store.Engine.Tiers.ScanPins.ListRanges().Count == 0;
        });
    }

    [Fact]
    public async Task Scans_share_one_limit_on_memory()
    {
        await using var store = await FillAsync(Roomy);
        var pins = new ScanPins(store.Engine.Tiers.Cold.Log, maxMemoryBytes: 100);

        var first = pins.TryPin(_ => 60);
        Assert.NotNull(first);
        Assert.Null(pins.TryPin(_ => 60));
        first.Dispose();
        using var second = pins.TryPin(_ => 60);
        Assert.NotNull(second);
    }

    [Fact]
    public async Task A_marked_record_that_the_log_does_not_have_is_damage()
    {
        await using var store = await FillAsync(Roomy);
        var tiers = store.Engine.Tiers;
        using var pin = tiers.ScanPins.TryPin(RecordMarks.MemoryFor);
        var marks = new RecordMarks(pin.Range);
        marks.Add(pin.Range.Begin + Record.HeaderBytes);

        var damage = await new ColdLogSweep(tiers, marks, pin)
            .RunAsync(default)
            .Select(piece => piece.Damage)
            .LastAsync();

        Assert.Equal(F2StorageError.Damaged, damage.Error);
    }

    [Fact]
    public async Task A_sector_that_cannot_be_read_stops_no_scan_if_it_holds_only_garbage()
    {
        await using var store = await FillAsync(Roomy);
        var expected = Expected("first");
        var badSector = store.Engine.Tiers.Cold.Log.Begin + Roomy.SegmentBytes + Disk.BlockBytes;
        foreach (var key in await ListKeysNearAsync(store, badSector))
        {
            expected.Remove(key);
            await store.DeleteAsync(key.Utf8());
        }

        await store.CompactHotLogAsync();
        var failures = FailReadsOf(badSector);

        Assert.Equal(expected, await ReadAllAsync(store.ScanAsync().GetAsyncEnumerator()));
        Assert.NotEmpty(failures);
    }

    [Fact]
    public async Task A_sector_that_cannot_be_read_fails_the_scan_if_it_holds_a_live_record()
    {
        await using var store = await FillAsync(Roomy);
        FailReadsOf(store.Engine.Tiers.Cold.Log.Begin + Roomy.SegmentBytes + Disk.BlockBytes);

        var failure = await Assert.ThrowsAsync<F2StorageException>(async () => await store.ScanAsync().CountAsync());

        Assert.Equal(F2StorageError.IoFailure, failure.Error);
    }

    [Fact]
    public async Task A_file_that_is_cut_short_costs_a_scan_only_the_records_that_cannot_be_read_singly()
    {
        await using var store = await FillAsync(Roomy with { ReadCacheBytes = 0 });
        var cutName = FileFamily.Cold.NameOf((store.Engine.Tiers.Cold.Log.Begin / Roomy.SegmentBytes) + 2);
        const int CutLength = 3 * Disk.BlockBytes;
        _disk.OnTheWire = (io, bytes) =>
            io.Name == cutName ? (int)Math.Clamp(CutLength - io.Offset, 0, bytes.Length) : bytes.Length;
        HashSet<string> scanned = [];

        var failure = await Assert.ThrowsAsync<F2StorageException>(async () =>
        {
            await foreach (var record in store.ScanAsync())
            {
                Assert.True(scanned.Add(TextOf(record.Key)));
            }
        });

        Assert.Equal(F2StorageError.Damaged, failure.Error);
        Assert.InRange(scanned.Count, 1, Keys - 1);
        foreach (var key in Expected("first").Keys.Except(scanned))
        {
            await Assert.ThrowsAsync<F2StorageException>(() => store.GetAsync(key));
        }
    }

    [Fact]
    public async Task A_full_disk_gets_back_the_files_that_a_scan_keeps_and_the_next_scan_works()
    {
        await using var store = await FillAsync(Roomy);
        var filesAtRest = CountColdFiles();
        await using var scan = store.ScanAsync().GetAsyncEnumerator();
        Assert.True(await scan.MoveNextAsync());
        await RewriteColdLogAsync(store);

        store.Engine.Tiers.Space.NoteRoom();
        await store.CheckpointAsync();

        Assert.InRange(CountColdFiles(), 1, filesAtRest + 1);
        var failure = await Assert.ThrowsAsync<F2StorageException>(() => ReadAllAsync(scan));
        Assert.Equal(F2StorageError.DiskFull, failure.Error);
        Assert.Equal(Expected("first"), await ReadAllAsync(store.ScanAsync().GetAsyncEnumerator()));
    }

    /// <summary>The keys of the cold records that lie in a block or next to it.</summary>
    private static async Task<List<string>> ListKeysNearAsync(F2Store store, long address)
    {
        var log = store.Engine.Tiers.Cold.Log;
        List<string> keys = [];
        var steps = LogScanner.ScanAsync(log.File, new LogRange(log.Begin, log.Flushed), Disk.BlockBytes, default);
        await foreach (var step in steps)
        {
            var near = step.Records.Where(found => Math.Abs(found.Address - address) < 2 * Disk.BlockBytes);
            keys.AddRange(near.Select(found => Encoding.UTF8.GetString(found.Record.Key)));
        }

        return keys;
    }

    private static string ValueOf(string text) => text.PadRight(100);

    private static string TextOf(ReadOnlyMemory<byte> bytes) => Encoding.UTF8.GetString(bytes.Span).TrimEnd();

    private static Dictionary<string, string> Expected(string value) =>
        Enumerable.Range(0, Keys).ToDictionary(key => $"{key}", _ => value);

    /// <summary>Fails on a key that comes twice.</summary>
    private static async Task<Dictionary<string, string>> ReadAllAsync(IAsyncEnumerator<F2Record> scan)
    {
        Dictionary<string, string> found = [];
        while (await scan.MoveNextAsync())
        {
            found.Add(TextOf(scan.Current.Key), TextOf(scan.Current.Value));
        }

        return found;
    }

    private static async Task RewriteColdLogAsync(F2Store store)
    {
        await store.CompactColdLogAsync();
        await store.CheckpointAsync();
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static async Task StartAndDropScanAsync(F2Store store)
    {
        var scan = store.ScanAsync().GetAsyncEnumerator();
        Assert.True(await scan.MoveNextAsync());
        Assert.Single(store.Engine.Tiers.ScanPins.ListRanges());
        GC.KeepAlive(scan);
    }

    private async Task<F2Store> FillAsync(Sizing sizing)
    {
        var plain = sizing with { MinCompressedBytes = int.MaxValue };
        var store = await _disk.OpenAsync(plain, F2Durability.CheckpointOnly);
        for (var key = 0; key < Keys; key++)
        {
            await store.PutAsync($"{key}", ValueOf("first"));
        }

        await store.CompactAsync();
        return store;
    }

    /// <summary>Fails every read that covers an address of the cold log, and collects those reads.</summary>
    private ConcurrentQueue<IoEvent> FailReadsOf(long address)
    {
        var (number, offset) = Math.DivRem(address, Roomy.SegmentBytes);
        ConcurrentQueue<IoEvent> failures = [];
        _disk.AfterRead = io =>
        {
            if (io.Name != FileFamily.Cold.NameOf(number) || offset < io.Offset || offset >= io.Offset + io.Length)
            {
                return Task.CompletedTask;
            }

            failures.Enqueue(io);
            throw new IOException("Input/output error", 5);
        };
        return failures;
    }

    private int CountColdFiles() => _disk.Names.Count(name => name.StartsWith("cold-", StringComparison.Ordinal));
}
