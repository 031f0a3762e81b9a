using System.Buffers.Binary;
using System.IO.Hashing;
using System.Security.Cryptography;
using F2.Storage.Index;
using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Durability;

/// <summary>
/// The root of a store: its identity and its last checkpoint. Data is part of the store only if the manifest leads to
/// it.
/// </summary>
internal sealed record Manifest
{
    public const int Bytes = Disk.BlockBytes;

    /// <summary>
    /// The version of the format of all of a store's files. The manifest records it, and whatever opens a store or a
    /// backup checks it in <see cref="ThrowIfUnsupported"/> before it reads any other file.
    /// </summary>
    /// <remarks>
    /// To raise it, see "Add a format version" in CONTRIBUTING.md.
    /// The magic, the version, the feature flags and the checksum must stay where they are. Otherwise older releases
    /// report damage, and not a newer format.
    /// </remarks>
    public const int FormatVersion = 3;

    private const int OldestFormatVersion = 1;

    /// <summary>A bit for each feature that a reader must understand. There are none so far.</summary>
    private const ulong KnownFeatures = 0;

    private const long MaxJournalSegmentBytes = 1 << 30;
    private const int GuidBytes = 16;
    private const int ChecksumOffset = Bytes - sizeof(ulong);

    /// <summary>
    /// The version of the files that this manifest names. Only a checkpoint raises it, so a copy of a store keeps it.
    /// </summary>
    public int StoredFormatVersion { get; init; } = FormatVersion;

    public required Guid StoreId { get; init; }

    /// <summary>The secret behind key hashes and checksums.</summary>
    public required long Seed { get; init; }

    public required long SegmentBytes { get; init; }

    public required long JournalSegmentBytes { get; init; }

    /// <summary>All versions issued under this manifest are lower. See <see cref="VersionClock"/>.</summary>
    public long VersionCeiling { get; init; }

    /// <summary>The number of the index snapshot, or 0 while nothing has been written.</summary>
    public long Snapshot { get; init; }

    /// <summary>
    /// Whether the journal has files, from <see cref="JournalBegin"/> on, that may hold newer writes.
    /// </summary>
    public bool HasJournal { get; init; }

    public long JournalBegin { get; init; }

    public required TierState Tiers { get; init; }

    public required string Owner { get; init; }

    private static ReadOnlySpan<byte> Magic => "F2STORE\0"u8;

    public static Manifest ForNewStore(Sizing sizing, string owner)
    {
        // Logs start with their second segment, so that address 0 can mean none.
        var empty = new LogRange(sizing.SegmentBytes, sizing.SegmentBytes);
        return new Manifest
        {
            StoreId = Guid.NewGuid(),
            Seed = BitConverter.ToInt64(RandomNumberGenerator.GetBytes(sizeof(long))),
            SegmentBytes = sizing.SegmentBytes,
            JournalSegmentBytes = sizing.JournalSegmentBytes,
            Tiers = new TierState(empty, empty, empty, 0, 0, 0),
            Owner = owner,
        };
    }

    /// <exception cref="F2StorageException">The bytes are damaged, or of a newer format.</exception>
    public static Manifest Parse(byte[] bytes, string path)
    {
        var isWhole = bytes.Length == Bytes && bytes.AsSpan().StartsWith(Magic) && IsIntact(bytes);
        if (!isWhole)
        {
            throw F2StorageException.Damage(path, 0, "the manifest fails its checksum");
        }

        using var reader = new BinaryReader(new MemoryStream(bytes, Magic.Length, ChecksumOffset - Magic.Length));
        var format = reader.ReadUInt32();
        var features = reader.ReadUInt64();
        ThrowIfUnsupported(format, features, path);

        var manifest = TryRead(reader);
        if (manifest is null || !manifest.IsCoherent())
        {
            throw F2StorageException.Damage(path, 0, "the manifest's fields are out of range");
        }

        return manifest with
        {
            StoredFormatVersion = (int)format,
        };
    }

    /// <summary>
    /// Corrects one wrong byte of a file that ends with its checksum, and returns its offset. The checksum is long
    /// enough that only the right value passes.
    /// </summary>
    public static int? TryMend(byte[] bytes)
    {
        for (var offset = 0; offset < bytes.Length && !IsIntact(bytes); offset++)
        {
            // If no value passes, the byte has wrapped around to what it was.
            for (var tried = 0; tried < 256; tried++)
            {
                bytes[offset]++;
                if (IsIntact(bytes))
                {
                    return offset;
                }
            }
        }

        return null;
    }

    public static ulong Checksum(byte[] bytes) => XxHash3.HashToUInt64(bytes.AsSpan(..^sizeof(ulong)));

    public static bool IsIntact(byte[] bytes) =>
        BinaryPrimitives.ReadUInt64LittleEndian(bytes.AsSpan(^sizeof(ulong))) == Checksum(bytes);

    public byte[] ToBytes()
    {
        var bytes = new byte[Bytes];
        using var writer = new BinaryWriter(new MemoryStream(bytes, 0, ChecksumOffset));
        writer.Write(Magic);
        writer.Write(StoredFormatVersion);
        writer.Write(KnownFeatures);
        writer.Write(StoreId.ToByteArray());

        // In the order in which Read takes them.
        ReadOnlySpan<long> fields =
        [
            Seed,
            SegmentBytes,
            JournalSegmentBytes,
            VersionCeiling,
            Snapshot,
            HasJournal ? 1 : 0,
            JournalBegin,
            Tiers.Hot.Begin,
            Tiers.Hot.End,
            Tiers.Cold.Begin,
            Tiers.Cold.End,
            Tiers.Chunks.Begin,
            Tiers.Chunks.End,
            Tiers.ColdDepth,
            Tiers.ColdKeys,
            Tiers.ColdLiveBytes,
        ];
        foreach (var field in fields)
        {
            writer.Write(field);
        }

        writer.Write(Owner);
        BinaryPrimitives.WriteUInt64LittleEndian(bytes.AsSpan(ChecksumOffset), Checksum(bytes));
        return bytes;
    }

    /// <summary>The one check of the format version. See <see cref="FormatVersion"/> for how to add one.</summary>
    private static void ThrowIfUnsupported(uint format, ulong features, string path)
    {
        var hasUnknownFeatures = (features & ~KnownFeatures) != 0;
        if (format is < OldestFormatVersion or > FormatVersion || hasUnknownFeatures)
        {
            throw new F2StorageException(
                F2StorageError.UnsupportedFormat,
                $"'{path}' has format version {format} with feature flags 0x{features:x}, "
                    + $"and this release reads versions {OldestFormatVersion} to {FormatVersion} "
                    + $"with flags 0x{KnownFeatures:x}. Open it with the release that wrote it, or a later one."
            );
        }
    }

    /// <summary>Returns null if the owner's name has an invalid length.</summary>
    private static Manifest? TryRead(BinaryReader reader)
    {
        try
        {
            return Read(reader);
        }
        catch (Exception exception) when (exception is FormatException or IOException)
        {
            return null;
        }
    }

    /// <summary>Reads the fields in the order in which <see cref="ToBytes"/> writes them.</summary>
    private static Manifest Read(BinaryReader reader) =>
        new()
        {
            StoreId = new Guid(reader.ReadBytes(GuidBytes)),
            Seed = reader.ReadInt64(),
            SegmentBytes = reader.ReadInt64(),
            JournalSegmentBytes = reader.ReadInt64(),
            VersionCeiling = reader.ReadInt64(),
            Snapshot = reader.ReadInt64(),
            HasJournal = reader.ReadInt64() != 0,
            JournalBegin = reader.ReadInt64(),
            Tiers = ReadTiers(reader),
            Owner = reader.ReadString(),
        };

    private static TierState ReadTiers(BinaryReader reader)
    {
        var hot = ReadRange(reader);
        var cold = ReadRange(reader);
        var chunks = ReadRange(reader);
        var coldDepth = int.CreateSaturating(reader.ReadInt64());
        var coldKeys = reader.ReadInt64();
        var coldLiveBytes = reader.ReadInt64();
        return new TierState(hot, cold, chunks, coldDepth, coldKeys, coldLiveBytes);
    }

    private static LogRange ReadRange(BinaryReader reader)
    {
        var begin = reader.ReadInt64();
        var end = reader.ReadInt64();
        return new LogRange(begin, end);
    }

    private static bool IsWholeBlocks(long bytes) => bytes >= 0 && bytes % Disk.BlockBytes == 0;

    private static bool IsValidRange(LogRange log)
    {
        var isOrdered = log.Begin > 0 && log.Begin <= log.End;
        var isAligned = log.Begin % Record.Alignment == 0 && IsWholeBlocks(log.End);
        return isOrdered && isAligned;
    }

    private bool IsCoherent()
    {
        var segmentsAreValid = SegmentBytes > 0 && IsWholeBlocks(SegmentBytes);
        var journalIsValid =
            JournalSegmentBytes is > 0 and <= MaxJournalSegmentBytes
            && IsWholeBlocks(JournalSegmentBytes)
            && IsWholeBlocks(JournalBegin);
        var numbersAreValid =
            VersionCeiling >= 0 && Snapshot >= 0 && Tiers.ColdDepth is >= 0 and <= ChunkDirectory.MaxDepth;
        var logsAreValid = IsValidRange(Tiers.Hot) && IsValidRange(Tiers.Cold) && IsValidRange(Tiers.Chunks);
        return segmentsAreValid && journalIsValid && numbersAreValid && logsAreValid;
    }
}
