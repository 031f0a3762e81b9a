using F2.Storage.Io;

namespace F2.Storage.Durability;

/// <summary>Replaces the manifest in one atomic step, and never takes a missing or unreadable one for a new store.</summary>
internal static class ManifestFile
{
    public const string Name = "manifest.f2";

    private const string NextName = "manifest.next";

    /// <summary>Returns null only for a directory that has none of a store's files.</summary>
    public static async Task<Manifest?> ReadAsync(Disk disk)
    {
        var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
        if (!names.Contains(Name))
        {
            // A new store commits its manifest before it creates anything else.
            return FileFamily.All.Any(family => family.NumbersIn(names).Count > 0)
                ? throw disk.Damage(Name, 0, "the file is missing, though the store's other files are there")
                : null;
        }

        using var file = await disk.RunAsync(() => disk.Open(Name, Manifest.Bytes)).ConfigureAwait(false);
        using var buffer = disk.NewReadBuffer(Manifest.Bytes);
        await disk.ReadAsync(file, 0, buffer.Pointer, buffer.Length).ConfigureAwait(false);
        return Manifest.Parse(buffer.Span.ToArray(), Path.Combine(disk.Files.DirectoryPath, Name));
    }

    /// <summary>
    /// Commits a manifest. The contents of the files that it names must be synced already. It blocks.
    /// Unless it fails the store, a failure means that the old manifest stands.
    /// </summary>
    public static void Commit(Disk disk, Manifest manifest)
    {
        using (var buffer = disk.NewWriteBuffer(Manifest.Bytes))
        using (var file = disk.Create(NextName))
        {
            manifest.ToBytes().CopyTo(buffer.Span);
            disk.Write(file, 0, buffer.Span);
            disk.Sync(file);
        }

        // The first sync keeps the rename from becoming durable ahead of the names of the files that it relies on.
        disk.SyncDirectory();
        try
        {
            disk.Rename(NextName, Name);
        }
        catch (F2StorageException exception)
        {
            // Either manifest may stand now, so it is no longer known what may be deleted.
            disk.Fail(exception);
        }

        disk.SyncDirectory();
    }
}
