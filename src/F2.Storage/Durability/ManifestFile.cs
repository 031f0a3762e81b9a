using F2.Storage.Io;

namespace F2.Storage.Durability;

/// <summary>
/// Replaces the manifest in one atomic step, and never takes a missing or unreadable one for a new store.
/// </summary>
internal static class ManifestFile
{
    public const string Name = FileNames.Manifest;

    /// <summary>
    /// What a backup has in the manifest's place, so that it cannot be opened, and so changed, as a store.
    /// </summary>
    public const string BackupName = FileNames.Backup;

    public const string NextName = FileNames.NextManifest;

    /// <summary>Returns null only for a directory that has none of a store's files.</summary>
    /// <param name="disk">The directory.</param>
    /// <param name="onMended">
    /// If given, a manifest with one damaged byte is read all the same, and this is called with the damage.
    /// </param>
    public static async Task<Manifest?> ReadAsync(Disk disk, Action<F2StorageException>? onMended = null)
    {
        var names = await disk.RunAsync(disk.List).ConfigureAwait(false);
        if (!names.Contains(Name))
        {
            ThrowUnlessNew(disk, names);
            return null;
        }

        var bytes = await ReadBytesAsync(disk, Name, Manifest.Bytes, onMended).ConfigureAwait(false);
        return Manifest.Parse(bytes, Path.Combine(disk.Files.DirectoryPath, Name));
    }

    public static async Task<byte[]> ReadBytesAsync(
        Disk disk,
        string name,
        int length,
        Action<F2StorageException>? onMended
    )
    {
        using var file = await disk.RunAsync(() => disk.Open(name, length)).ConfigureAwait(false);
        using var buffer = disk.NewReadBuffer(length);
        await disk.ReadAsync(file, 0, buffer.Pointer, buffer.Length).ConfigureAwait(false);
        var bytes = buffer.Span.ToArray();
        if (onMended is not null && Manifest.TryMend(bytes) is { } offset)
        {
            onMended(disk.Damage(name, offset, "the byte there is wrong"));
        }

        return bytes;
    }

    /// <summary>
    /// Commits a manifest. The contents of the files that it names must be synced already. It blocks.
    /// Unless it fails the store, a failure means that the old manifest stands.
    /// </summary>
    public static void Commit(Disk disk, Manifest manifest) => Replace(disk, Name, NextName, manifest.ToBytes());

    /// <inheritdoc cref="Commit"/>
    public static void Replace(Disk disk, string name, string nextName, byte[] bytes)
    {
        using (var buffer = disk.NewWriteBuffer(bytes.Length))
        using (var file = disk.Create(nextName))
        {
            bytes.CopyTo(buffer.Span);
            disk.Write(file, 0, buffer.Span);
            disk.SyncNew(file);
        }

        // The first sync keeps the rename from becoming durable ahead of the names of the files that it relies on.
        disk.SyncDirectory();
        try
        {
            disk.Rename(nextName, name);
        }
        catch (F2StorageException exception) when (!WasRefused(exception))
        {
            // After an I/O error, the old manifest stands only if the new one still has its own name, and durably so.
            if (!IsKnownToExist(disk, nextName))
            {
                // Either manifest may stand now, so it is no longer known what may be deleted.
                disk.Fail(exception);
            }

            disk.SyncDirectory();
            throw;
        }

        disk.SyncDirectory();
    }

    /// <summary>Checks that a directory without a manifest holds neither a backup nor the rest of a store.</summary>
    private static void ThrowUnlessNew(Disk disk, IReadOnlyList<string> names)
    {
        if (names.Contains(BackupName))
        {
            throw new F2StorageException(
                F2StorageError.Occupied,
                $"'{disk.Files.DirectoryPath}' is a backup, not a store. "
                    + "Restore it into an empty directory with 'f2 restore'."
            );
        }

        // A new store commits its manifest before it creates anything else.
        if (FileFamily.All.Any(family => family.NumbersIn(names).Count > 0))
        {
            throw disk.Damage(Name, 0, "the file is missing, though the store's other files are there");
        }
    }

    private static bool WasRefused(F2StorageException failure) =>
        failure.InnerException is { } cause && FileErrors.IsRefusal(cause);

    private static bool IsKnownToExist(Disk disk, string name)
    {
        try
        {
            return disk.List().Contains(name);
        }
        catch (F2StorageException)
        {
            // The rename's failure is the one to report.
            return false;
        }
    }
}
