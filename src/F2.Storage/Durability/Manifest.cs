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
    public const int FormatVersion = 1;

    /// <summary>A bit for each feature that a reader must understand. There are none so far.</summary>
    private const ulong KnownFeatures = 0;
    private const int ChecksumOffset = Bytes - sizeof(ulong);

    public required Guid StoreId { get; init; }

    /// <summary>The secret behind key hashes and checksums.</summary>
    public required long Seed { get; init; }

    public required long SegmentBytes { get; init; }

    public required long JournalSegmentBytes { get; init; }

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
        if (bytes.Length != Bytes || !bytes.AsSpan().StartsWith(Magic) || !IsIntact(bytes))
        {
            throw F2StorageException.Damage(path, 0, "the manifest fails its checksum");
        }

        using var reader = new BinaryReader(new MemoryStream(bytes, Magic.Length, ChecksumOffset - Magic.Length));
        var (format, features) = (reader.ReadUInt32(), reader.ReadUInt64());
        if (format != FormatVersion || (features & ~KnownFeatures) != 0)
        {
            throw new F2StorageException(
                F2StorageError.UnsupportedFormat,
                $"'{path}' has format version {format} with feature flags 0x{features:x}, and this release reads version {FormatVersion} "
                    + $"with flags 0x{KnownFeatures:x}. Open it with the release that wrote it, or a later one."
            );
        }

        try
        {
            return Read(reader) is { IsCoherent: true } manifest ? manifest : throw new FormatException();
        }
        catch (Exception exception) when (exception is FormatException or IOException)
        {
            throw F2StorageException.Damage(path, 0, "the manifest's fields are out of range");
        }
    }

    /// <summary>
    /// Corrects one wrong byte of a file that ends with its checksum, and returns its offset. The checksum is long
    /// enough that only the right value passes.
    /// </summary>
    public static int? TryMend(byte[] bytes)
    {
        for (var offset = 0; offset < bytes.Length && !IsIntact(bytes); offset++)
        {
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
        writer.Write(FormatVersion);
        writer.Write(KnownFeatures);
        writer.Write(StoreId.ToByteArray());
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

    private bool IsCoherent =>
        IsBlocks(SegmentBytes)
        && SegmentBytes > 0
        && IsBlocks(JournalSegmentBytes)
        && JournalSegmentBytes is > 0 and <= 1 << 30
        && IsBlocks(JournalBegin)
        && VersionCeiling >= 0
        && Snapshot >= 0
        && Tiers.ColdDepth is >= 0 and <= ChunkDirectory.MaxDepth
        && new[] { Tiers.Hot, Tiers.Cold, Tiers.Chunks }.All(log =>
            log.Begin > 0 && log.Begin <= log.End && log.Begin % Record.Alignment == 0 && IsBlocks(log.End)
        );

    private static bool IsBlocks(long bytes) => bytes >= 0 && bytes % Disk.BlockBytes == 0;

    private static Manifest Read(BinaryReader reader)
    {
        return new Manifest
        {
            StoreId = new Guid(reader.ReadBytes(16)),
            Seed = reader.ReadInt64(),
            SegmentBytes = reader.ReadInt64(),
            JournalSegmentBytes = reader.ReadInt64(),
            VersionCeiling = reader.ReadInt64(),
            Snapshot = reader.ReadInt64(),
            HasJournal = reader.ReadInt64() != 0,
            JournalBegin = reader.ReadInt64(),
            Tiers = new TierState(
                Range(),
                Range(),
                Range(),
                int.CreateSaturating(reader.ReadInt64()),
                reader.ReadInt64(),
                reader.ReadInt64()
            ),
            Owner = reader.ReadString(),
        };

        LogRange Range() => new(reader.ReadInt64(), reader.ReadInt64());
    }
}
