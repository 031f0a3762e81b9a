using System.Buffers;
using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Store;

/// <summary>
/// Seeded runs of every operation against a dictionary, on stores so small that every rare path is common.
/// </summary>
public class ModelTests
{
    private const int Keys = 1500;

    private readonly Dictionary<int, (byte[] Value, F2Version Version)> _model = [];
    private readonly HashSet<F2Version> _issued = [];
    private readonly HashSet<string> _happened = [];

    [Theory]
    [InlineData(1, ulong.MaxValue, F2Durability.CheckpointOnly, null)]
    [InlineData(2, Tiny.FewShards, F2Durability.Interval, null)]
    [InlineData(3, Tiny.ManyCollisions, F2Durability.CheckpointOnly, null)]
    [InlineData(4, Tiny.FewShards, F2Durability.Synced, null)]
    [InlineData(5, Tiny.ManyCollisions, F2Durability.Interval, null)]
    [InlineData(6, Tiny.FewShards, F2Durability.CheckpointOnly, F2IoBackend.Auto)]
    [InlineData(7, ulong.MaxValue, F2Durability.Interval, F2IoBackend.Portable)]
    public async Task The_store_behaves_as_a_dictionary(
        int seed,
        ulong hashMask,
        F2Durability durability,
        F2IoBackend? backend
    )
    {
        var random = new Random(seed);
        var (disk, logger) = (new SimulatedDisk(), new RecordingLogger());
        using var directory = new TempDirectory();
        for (var run = 0; run < 4; run++)
        {
            // Each run has other page and memory sizes than the one that wrote the files.
            var page = 512 << random.Next(3);
            var sizing = Tiny.Sizing with
            {
                HashMask = hashMask,
                HotLog = new LogSize(page, 8 * page, 0.75),
                MaxDirectoryBytes = run == 2 ? 32 : 2048,
                MinCompressedBytes = Tiny.MinCompressedBytes,
            };
            sizing = run % 2 == 0 ? sizing : sizing with { SharedBytes = 1 << 20, ReadCacheBytes = 32 << 10 };
            var options = new F2StoreOptions
            {
                DataDirectory = directory.Path,
                Durability = durability,
                Logger = logger,
                SyncInterval = TimeSpan.FromMilliseconds(20),
            };
            await using var store = await F2Store.OpenAsync(
                backend is { } real ? new LocalFileSystem(directory.Path, real) : disk.Mount(),
                options,
                sizing
            );
            var depth = store.Engine.Tiers.Cold.Index.Directory.Depth;
            await AssertScanMatchesAsync(store);
            for (var step = 0; step < 6000; step++)
            {
                await StepAsync(store, random);
            }

            await AssertScanMatchesAsync(store);
            Observe(store, depth, sizing);
        }

        string[] expected =
        [
            "hot disk",
            "cache",
            "eviction",
            "cold",
            "in place",
            "hot-cold",
            "cold-cold",
            "chunk log",
            "shortcuts",
            "directory grew",
            "directory cramped",
        ];
        Assert.Empty(expected.Except(_happened));
        Assert.True(hashMask != Tiny.FewShards || _happened.Contains("index resized"));
        Assert.True(hashMask != Tiny.ManyCollisions || _happened.Contains("collision"));
        Assert.All(logger.Problems, problem => Assert.Contains("Raise MemoryBudgetBytes", problem));
    }

    private static byte[] KeyOf(int key) =>
        key == 0 ? [] : $"{key}{new string('k', key % 100 == 0 ? 2500 : key % 7)}".Utf8();

    private static byte[] NewValue(Random random)
    {
        var length = random.Next(200) switch
        {
            0 => random.Next(40_000),
            < 5 => 0,
            < 20 => random.Next(1500),
            _ => random.Next(40, 72),
        };
        return Filler.PlainOrCompressed(length, random);
    }

    private async Task StepAsync(F2Store store, Random random)
    {
        var id = random.Next(3) == 0 ? random.Next(Keys) : (int)(Keys * Math.Pow(random.NextDouble(), 6));
        var (key, value, known) = (KeyOf(id), NewValue(random), _model.GetValueOrDefault(id));
        var expected = random.Next(4) > 0 ? known.Version : new F2Version(random.Next(2) * (known.Version.Value - 1));
        switch (random.Next(3000))
        {
            case 0:
                await store.CompactAsync();
                break;
            case < 4:
                await store.CheckpointAsync();
                break;
            case < 1200:
                var read = await store.GetAsync(key);
                Assert.Equal(known.Version, read.Version);
                Assert.Equal(known.Value, read.Value);
                break;
            case < 1900:
                Wrote(id, value, await store.UpsertAsync(key, value));
                break;
            case < 2050:
                await store.DeleteAsync(key);
                _model.Remove(id);
                break;
            case < 2200:
                var deleted = await store.TryDeleteAsync(key, expected);
                Assert.Equal(
                    expected == known.Version
                        ? new F2WriteResult(true, F2Version.None)
                        : new F2WriteResult(false, known.Version),
                    deleted
                );
                _model.Remove(deleted.Succeeded ? id : -1);
                break;
            case < 2700 when expected != known.Version:
                Assert.Equal(new F2WriteResult(false, known.Version), await store.TryUpsertAsync(key, value, expected));
                break;
            case < 2700:
                var written = await store.TryUpsertAsync(key, value, expected);
                Assert.True(written.Succeeded);
                Wrote(id, value, written.Version);
                break;
            default:
                var version = await store.ReadModifyWriteAsync(key, (byte)id, static (current, exists, last, updated) =>
                    updated.Write([.. current[Math.Min(1, current.Length)..], exists ? last : byte.MaxValue])
                );
                Wrote(id, [.. known.Value?.Skip(1) ?? [], known.Version.Exists ? (byte)id : byte.MaxValue], version);
                break;
        }
    }

    private void Wrote(int id, byte[] value, F2Version version)
    {
        Assert.True(version.Exists && _issued.Add(version), $"Version {version} was issued twice.");
        _model[id] = (value, version);
    }

    private async Task AssertScanMatchesAsync(F2Store store)
    {
        var scanned = await store
            .ScanAsync()
            .Select(record => Describe(record.Key.Span, record.Value.Span, record.Version))
            .ToListAsync();
        Assert.Equal(
            _model
                .Select(pair => Describe(KeyOf(pair.Key), pair.Value.Value, pair.Value.Version))
                .Order(StringComparer.Ordinal),
            scanned.Order(StringComparer.Ordinal)
        );

        static string Describe(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, F2Version version) =>
            $"{Convert.ToHexString(key)} {version} {Convert.ToHexString(value)}";
    }

    private void Observe(F2Store store, int depthAtOpen, Sizing sizing)
    {
        var (statistics, tiers) = (store.GetStatistics(), store.Engine.Tiers);
        (string Name, bool Happened)[] events =
        [
            ("hot disk", statistics.HotLogDiskReads > 0),
            ("cache", statistics.ReadCacheReads > 0),
            ("eviction", tiers.Hot.CacheLog.Head > Disk.BlockBytes),
            ("cold", statistics.ColdLogReads > 0),
            ("in place", statistics.InPlaceWrites > 0),
            ("hot-cold", statistics.HotColdCompactions > 0),
            ("cold-cold", statistics.ColdColdCompactions > 0),
            ("chunk log", store.Engine.Maintenance.ChunkLog.Rounds > 0),
            ("shortcuts", store.Engine.Maintenance.Shortcuts.Builds > 0),
            ("index resized", tiers.Hot.Index.Resizes > 0),
            ("directory grew", tiers.Cold.Index.Directory.Depth > depthAtOpen),
            ("directory cramped", sizing.MaxDirectoryBytes == 32 && statistics.ColdIndexMemoryBytes == 32),
            ("collision", _model.Keys.DistinctBy(key => tiers.Hasher.Of(KeyOf(key))).Count() < _model.Count),
        ];
        _happened.UnionWith(events.Where(seen => seen.Happened).Select(seen => seen.Name));
    }
}
