using System.Collections.Concurrent;
using F2.Storage.Backups;
using F2.Storage.Durability;
using F2.Storage.Inspection;
using F2.Storage.Tiers;

namespace F2.Storage.Tests.Compression;

/// <summary>A store of format version 1 has no compressed value for as long as its manifest says 1.</summary>
public class FormatUpgradeTests
{
    private const int Current = Manifest.FormatVersion;

    private static readonly Sizing Compressing = Tiny.Manual with { MinCompressedBytes = Tiny.MinCompressedBytes };
    private static readonly byte[] NewKey = "new".Utf8();
    private static readonly byte[] NewValue = Filler.HalfNoise(1000);

    [Theory]
    [InlineData(F2Durability.Synced)]
    [InlineData(F2Durability.CheckpointOnly)]
    public async Task A_crash_at_any_IO_of_the_first_opening_loses_nothing(F2Durability durability)
    {
        var (disk, contents) = await CrashedVersion1Async();
        var images = new ConcurrentQueue<SimulatedDisk>();
        disk.Before = _ => images.Enqueue(disk.AfterPowerLoss(new Random(images.Count)));
        await using (var store = await disk.OpenAsync(Compressing, durability))
        {
            await store.UpsertAsync(NewKey, NewValue);
        }

        HashSet<(int Version, bool HasNewKey)> outcomes = [];
        foreach (var image in images.Append(disk))
        {
            var version = await VersionOfAsync(image);
            await using var recovered = await image.OpenAsync(Compressing);
            var found = (await recovered.GetAsync(NewKey)).Value;
            Assert.Equal(NewValue, found ?? NewValue);
            outcomes.Add((version, found is not null));
            await recovered.DeleteAsync(NewKey);
            Assert.Equal(contents, await recovered.DumpAsync());
        }

        Assert.Equal([(1, false), (Current, false), (Current, true)], outcomes.Order());
    }

    [Fact]
    public async Task A_store_that_opens_on_a_full_disk_takes_no_write_before_it_has_the_current_version()
    {
        var (disk, contents) = await CrashedVersion1Async();

        // With any more, deleting the spare journal files would make room.
        disk.CapacityBytes = 0;
        await using var store = await disk.OpenAsync(Compressing);

        var refusal = await Assert.ThrowsAsync<F2StorageException>(() => store.UpsertAsync(NewKey, NewValue).AsTask());

        Assert.Equal(F2StorageError.DiskFull, refusal.Error);
        Assert.Equal(1, await VersionOfAsync(disk.AfterKill()));
        Assert.Equal(contents, await store.DumpAsync());

        disk.CapacityBytes = long.MaxValue;
        await store.UpsertAsync(NewKey, NewValue);
        Assert.Equal(Current, await VersionOfAsync(disk.AfterPowerLoss(new Random(1))));
    }

    [Fact]
    public async Task Reading_an_offline_backup_and_a_restore_keep_the_version()
    {
        var (disk, contents) = await CrashedVersion1Async();
        await (await ReadOnlyStore.OpenAsync(disk.Mount())).DisposeAsync();
        var backup = new SimulatedDisk();
        using (var closed = await ClosedStore.OpenAsync(disk.Mount()))
        {
            using var pending = new PendingBackup(backup.Mount());
            await closed.BackUpAsync(pending, progress: null, default);
        }

        var restored = await backup.RestoreAsync();

        Assert.Equal(1, await VersionOfAsync(disk));
        Assert.Equal(1, await VersionOfAsync(backup));
        Assert.Equal(1, await VersionOfAsync(restored));
        Assert.Equal(contents, await restored.DumpAsync());
        Assert.Equal(Current, await VersionOfAsync(restored));
    }

    private static async Task<int> VersionOfAsync(SimulatedDisk disk)
    {
        using var closed = await ClosedStore.OpenAsync(disk.Mount());
        return closed.Manifest.StoredFormatVersion;
    }

    /// <summary>To the engine, version 1 is the current one without compressed values. This has records in every file.</summary>
    private static async Task<(SimulatedDisk Disk, string Contents)> CrashedVersion1Async()
    {
        var disk = new SimulatedDisk();
        await using var store = await disk.OpenAsync(Tiny.Manual);
        await WriteAsync(firstKey: 0);
        await store.CompactAsync();
        await WriteAsync(firstKey: 10);
        await store.CheckpointAsync();
        await WriteAsync(firstKey: 20);

        var crashed = disk.AfterKill();
        var manifest = Manifest.Parse(crashed.Contents(ManifestFile.Name), ManifestFile.Name);
        var oldManifest = manifest with { StoredFormatVersion = 1 };
        crashed.Replace(ManifestFile.Name, oldManifest.ToBytes());
        return (crashed, await store.DumpAsync());

        async Task WriteAsync(int firstKey)
        {
            foreach (var key in Enumerable.Range(firstKey, 20))
            {
                await store.PutAsync($"{key}", $"from {firstKey}".PadRight(600));
            }
        }
    }
}
