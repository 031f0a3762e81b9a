using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Startup;

/// <summary>
/// Brings the tiers to where the last run left them: the checkpoint, then the journal on top. Everything is checked before
/// anything is written, and then only beyond what the manifest names, so recovery can fail or crash and be run again.
/// </summary>
internal static class Recovery
{
    public static async Task<Manifest> ReadOrCreateManifestAsync(Disk disk, Sizing sizing, F2StoreOptions options)
    {
        var owner = options.Owner;
        if (!options.IsBeingBuilt)
        {
            NewDirectory.ThrowIfUnfinished(disk, await disk.RunAsync(disk.List).ConfigureAwait(false));
        }

        if (await ManifestFile.ReadAsync(disk).ConfigureAwait(false) is not { } manifest)
        {
            var created = Manifest.ForNewStore(sizing, owner ?? "");
            await disk.RunAsync(() => ManifestFile.Commit(disk, created)).ConfigureAwait(false);
            return created;
        }

        return owner is null || owner == manifest.Owner
            ? manifest
            : throw new F2StorageException(
                F2StorageError.WrongOwner,
                $"The directory '{disk.Files.DirectoryPath}' belongs to {Describe(manifest.Owner)}, not to {Describe(owner)}. "
                    + "Open it under the name that it was created with, or set DataDirectory to another."
            );

        static string Describe(string owner) => owner.Length == 0 ? "a store without an owner" : owner;
    }

    /// <summary>Lets the hot log hold all of the journal in memory, should the disk be too full to flush it.</summary>
    public static async Task<Sizing> AllowForReplayAsync(Disk disk, Sizing sizing, Manifest manifest)
    {
        var files = FileFamily.Journal.NumbersIn(await disk.RunAsync(disk.List).ConfigureAwait(false)).Count;
        var logBytes = JournalReplay.MostLogBytesFor(files * manifest.JournalSegmentBytes);

        // The record at a page's end has memory of its own, and the page is counted as well.
        return sizing with
        {
            HotLog = sizing.HotLog with { OverdraftBytes = 2 * logBytes },
        };
    }

    /// <summary>Returns the number of writes that were replayed, and of the first journal file above those that held them.</summary>
    public static async Task<(long Replayed, long NextJournalFile)> RunAsync(
        Disk disk,
        TierSet tiers,
        VersionClock versions,
        Manifest manifest,
        CancellationToken cancellationToken
    )
    {
        await ForEachLogAsync(log => log.File.Segments.Open(log.Begin, log.Tail)).ConfigureAwait(false);
        if (manifest.Snapshot != 0)
        {
            await IndexSnapshot.LoadAsync(disk, tiers, manifest).ConfigureAwait(false);
        }

        using var journal = new JournalReader(disk, manifest, tiers.Sizing.IoBufferBytes, tiers.Logger);
        var (journalEnd, tornEnd) = await journal.VerifyAsync().ConfigureAwait(false);
        cancellationToken.ThrowIfCancellationRequested();

        // A run that was killed may have left this manifest visible but not durable, and deleting relies on it.
        await disk.RunAsync(disk.SyncDirectory).ConfigureAwait(false);
        await ForEachLogAsync(log => log.File.Segments.DeleteOutside(log.Begin, log.Tail)).ConfigureAwait(false);

        // The files that a torn group reaches into stay too, because the next recovery looks at that group again.
        var (first, last) = (
            manifest.JournalBegin / manifest.JournalSegmentBytes,
            tornEnd / manifest.JournalSegmentBytes
        );
        await disk.RunAsync(() =>
                disk.Delete(FileFamily.Journal, number => !manifest.HasJournal || number < first || number > last)
            )
            .ConfigureAwait(false);

        var replay = new JournalReplay(disk, tiers, versions, cancellationToken);
        return (await replay.RunAsync(journal, journalEnd).ConfigureAwait(false), last + 1);

        Task ForEachLogAsync(Action<HybridLog> action) => disk.RunAsync(() => tiers.ForEachLogOnDisk(action));
    }
}
