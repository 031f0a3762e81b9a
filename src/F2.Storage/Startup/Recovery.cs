using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Tiers;

namespace F2.Storage.Startup;

/// <summary>
/// Brings the tiers to where the last run left them: the checkpoint, then the journal on top. Recovery checks
/// everything before it writes, and writes only beyond what the manifest names, so it can fail or crash and run again.
/// </summary>
internal static class Recovery
{
    public static async Task<Manifest> ReadOrCreateManifestAsync(Disk disk, Sizing sizing, F2StoreOptions options)
    {
        var owner = options.Owner;
        if (!options.IsBeingBuilt)
        {
            var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
            NewDirectory.ThrowIfUnfinished(disk, names);
        }

        var manifest = await ManifestFile.ReadAsync(disk).ConfigureAwait(false);
        if (manifest is null)
        {
            var created = Manifest.ForNewStore(sizing, owner ?? "");
            await disk.RunAsync(() => ManifestFile.Commit(disk, created)).ConfigureAwait(false);
            return created;
        }

        if (owner is not null && owner != manifest.Owner)
        {
            throw new F2StorageException(
                F2StorageError.WrongOwner,
                $"The directory '{disk.Files.DirectoryPath}' belongs to {Describe(manifest.Owner)}, "
                    + $"not to {Describe(owner)}. "
                    + "Open it under the name that it was created with, or set DataDirectory to another."
            )
            {
                ActualOwner = manifest.Owner,
            };
        }

        if (sizing.CacheLimits is { } limits && !limits.AllowsSegmentsOf(manifest.SegmentBytes))
        {
            return await EmptyCacheAsync(disk, sizing, manifest).ConfigureAwait(false);
        }

        return manifest;
    }

    /// <summary>Lets the hot log hold all of the journal in memory, should the disk be too full to flush it.</summary>
    public static async Task<Sizing> AllowForReplayAsync(Disk disk, Sizing sizing, Manifest manifest)
    {
        var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
        var journalFiles = FileFamily.Journal.NumbersIn(names).Count;
        var logBytes = JournalReplay.MostLogBytesFor(journalFiles * manifest.JournalSegmentBytes);

        // A record that crosses the end of a page has memory of its own besides the page, so bytes may count twice.
        var hotLog = sizing.HotLog with { OverdraftBytes = 2 * logBytes };
        return sizing with { HotLog = hotLog };
    }

    /// <summary>Loads the checkpoint, deletes the files that it does not need, and replays the journal.</summary>
    /// <returns>
    /// How many writes were replayed, and the number of the first journal file that this run may use.
    /// </returns>
    public static async Task<(long Replayed, long NextJournalFile)> RunAsync(
        Disk disk,
        TierSet tiers,
        VersionClock versions,
        Manifest manifest,
        CancellationToken cancellationToken
    )
    {
        var loader = new TierLoader(tiers, manifest, versions);
        await loader.OpenLogsAsync(disk).ConfigureAwait(false);
        await loader.LoadIndexesAsync(disk).ConfigureAwait(false);
        using var journal = loader.OpenJournal(disk);
        var (journalEnd, tornEnd) = await journal.VerifyAsync().ConfigureAwait(false);
        cancellationToken.ThrowIfCancellationRequested();

        // The files that a torn group reaches into stay too, because the next recovery looks at that group again.
        var lastJournalFile = tornEnd / manifest.JournalSegmentBytes;
        await DeleteUnneededFilesAsync(disk, tiers, manifest, lastJournalFile).ConfigureAwait(false);

        var replay = new JournalReplay(disk, tiers, loader, cancellationToken);
        await replay.RunAsync(journal, journalEnd).ConfigureAwait(false);
        return (loader.ReplayedWrites, lastJournalFile + 1);
    }

    /// <summary>
    /// Starts a cache again with smaller files. The new manifest names none of the old ones, so they get deleted.
    /// </summary>
    private static async Task<Manifest> EmptyCacheAsync(Disk disk, Sizing sizing, Manifest old)
    {
        var empty = Manifest.ForNewStore(sizing, old.Owner) with
        {
            StoreId = old.StoreId,
            VersionCeiling = old.VersionCeiling,
        };
        await disk.RunAsync(() => ManifestFile.Commit(disk, empty)).ConfigureAwait(false);
        return empty;
    }

    private static async Task DeleteUnneededFilesAsync(
        Disk disk,
        TierSet tiers,
        Manifest manifest,
        long lastJournalFile
    )
    {
        // A run that was killed may have left this manifest visible but not durable. It must be durable before the
        // files of the manifest before it are deleted.
        await disk.RunAsync(disk.SyncDirectory).ConfigureAwait(false);
        await disk.RunAsync(DeleteLogFiles).ConfigureAwait(false);
        await disk.RunAsync(DeleteJournalFiles).ConfigureAwait(false);

        void DeleteLogFiles() => tiers.ForEachLogOnDisk(log => log.File.Segments.DeleteOutside(log.Begin, log.Tail));

        void DeleteJournalFiles() => disk.Delete(FileFamily.Journal, number => !IsNeededJournalFile(number));

        bool IsNeededJournalFile(long number)
        {
            var firstJournalFile = manifest.JournalBegin / manifest.JournalSegmentBytes;
            return manifest.HasJournal && number >= firstJournalFile && number <= lastJournalFile;
        }
    }

    private static string Describe(string owner) => owner.Length == 0 ? "a store without an owner" : owner;
}
