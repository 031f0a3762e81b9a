using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Memory;
using F2.Storage.Tiers;

namespace F2.Storage.Inspection;

/// <summary>Makes a new store from records that have versions already. It does not open for anyone else until all of them are in it.</summary>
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

        // Nothing is ever deleted from an unfinished store, and the next try expects no reserve in its directory.
        var sizing = Sizing.For(options.MemoryBudgetBytes) with { KeepsReserve = false };
        var manifest = Manifest.ForNewStore(sizing, owner) with
        {
            StoreId = replacedStore ?? Guid.NewGuid(),
            VersionCeiling = VersionClock.CeilingForCopy(lastVersion),
        };
        using var disk = new Disk(target, new MemoryMeter());
        await disk.RunAsync(() =>
            {
                NewDirectory.Begin(disk);
                ManifestFile.Commit(disk, manifest);
            })
            .ConfigureAwait(false);

        var store = await F2Store.OpenAsync(new FileSystemView(target), options, sizing).ConfigureAwait(false);
        await using (store.ConfigureAwait(false))
        {
            await fill(store).ConfigureAwait(false);
        }

        await disk.RunAsync(() => NewDirectory.Finish(disk, isRestored: replacedStore is not null))
            .ConfigureAwait(false);
    }
}
