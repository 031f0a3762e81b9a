using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Memory;
using F2.Storage.Tiers;

namespace F2.Storage.Inspection;

/// <summary>
/// Makes a new store from records that have versions already. Nobody else can open the store until it has all of them.
/// </summary>
internal static class StoreBuilder
{
    /// <param name="target">A new directory, which this takes over.</param>
    /// <param name="owner">See <see cref="F2StoreOptions.Owner"/>.</param>
    /// <param name="lastVersion">No record has a higher version.</param>
    /// <param name="replacedStore">The store whose identity the new one takes, if any.</param>
    /// <param name="fill">Writes the records.</param>
    public static async Task BuildAsync(
        IFileSystem target,
        string owner,
        long lastVersion,
        Guid? replacedStore,
        Func<F2Store, Task> fill
    )
    {
        var options = new F2StoreOptions
        {
            DataDirectory = target.DirectoryPath,
            Durability = F2Durability.CheckpointOnly,
            IsBeingBuilt = true,
        };

        // A reserve lets deletes through on a full disk, and nothing is deleted here. Its files would also make the
        // next try refuse the directory, should this one be interrupted.
        var sizing = Sizing.For(options.MemoryBudgetBytes) with { KeepsReserve = false };
        var manifest = Manifest.ForNewStore(sizing, owner) with
        {
            StoreId = replacedStore ?? Guid.NewGuid(),
            VersionCeiling = VersionClock.CeilingForCopy(lastVersion),
        };
        using var disk = new Disk(target, new MemoryMeter());
        await disk.RunAsync(() => Begin(disk, manifest)).ConfigureAwait(false);

        // The store closes only the view, so the directory stays locked until it is finished.
        var store = await F2Store.OpenAsync(new FileSystemView(target), options, sizing).ConfigureAwait(false);
        await using (store.ConfigureAwait(false))
        {
            await fill(store).ConfigureAwait(false);
        }

        var isRestored = replacedStore is not null;
        await disk.RunAsync(() => NewDirectory.Finish(disk, isRestored)).ConfigureAwait(false);
    }

    private static void Begin(Disk disk, Manifest manifest)
    {
        NewDirectory.Begin(disk);
        ManifestFile.Commit(disk, manifest);
    }
}
