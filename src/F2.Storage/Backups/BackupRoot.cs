using System.Buffers.Binary;
using F2.Storage.Durability;
using F2.Storage.Io;

namespace F2.Storage.Backups;

/// <summary>
/// The one file that says what a backup directory holds. Replacing this file turns one backup into the next.
/// </summary>
/// <param name="Manifest">The checkpoint.</param>
/// <param name="JournalEnd">Where the journal that follows the checkpoint was cut.</param>
/// <param name="Number">Counts the directory's backups.</param>
/// <param name="TakenAt">When the backup began.</param>
/// <param name="Run">Identifies the run of the store, from opening to closing, that took the backup.</param>
internal sealed record BackupRoot(Manifest Manifest, long JournalEnd, long Number, DateTimeOffset TakenAt, Guid Run)
{
    private const string Name = ManifestFile.BackupName;
    private const string NextName = "backup.next";
    private const int GuidBytes = 16;

    // The manifest takes the first block, and the other fields the second.
    private const int Bytes = 2 * Disk.BlockBytes;

    public static async Task<BackupRoot> ReadAsync(Disk disk, Action<F2StorageException>? onMended = null)
    {
        var bytes = await ManifestFile.ReadBytesAsync(disk, Name, Bytes, onMended).ConfigureAwait(false);
        var manifest = Manifest.Parse(bytes[..Manifest.Bytes], Path.Combine(disk.Files.DirectoryPath, Name));
        if (!Manifest.IsIntact(bytes))
        {
            throw disk.Damage(Name, Manifest.Bytes, "the block there fails its checksum");
        }

        using var reader = new BinaryReader(new MemoryStream(bytes[Manifest.Bytes..]));
        var journalEnd = reader.ReadInt64();
        var number = reader.ReadInt64();
        var takenAt = DateTimeOffset.FromUnixTimeMilliseconds(reader.ReadInt64());
        var run = new Guid(reader.ReadBytes(GuidBytes));
        return new BackupRoot(manifest, journalEnd, number, takenAt, run);
    }

    /// <inheritdoc cref="ManifestFile.Commit"/>
    public void Commit(Disk disk)
    {
        var bytes = new byte[Bytes];
        using var writer = new BinaryWriter(new MemoryStream(bytes));
        writer.Write(Manifest.ToBytes());
        writer.Write(JournalEnd);
        writer.Write(Number);
        writer.Write(TakenAt.ToUnixTimeMilliseconds());
        writer.Write(Run.ToByteArray());
        BinaryPrimitives.WriteUInt64LittleEndian(bytes.AsSpan(^sizeof(ulong)), Manifest.Checksum(bytes));
        ManifestFile.Replace(disk, Name, NextName, bytes);
    }
}
