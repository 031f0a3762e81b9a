using System.Runtime.CompilerServices;
using System.Text;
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

    private int CountColdFiles() => _disk.Names.Count(name => name.StartsWith("cold-", StringComparison.Ordinal));
}
