using System.Buffers.Binary;
using System.IO.Hashing;
using F2.Storage.Log;

namespace F2.Storage.Durability;

/// <summary>
/// The bytes of the journal. A group is a header and entries, padded to whole blocks. Its checksums are seeded with
/// its address, so that what a recycled file held before never passes for a group.
/// </summary>
/// <remarks>
/// Numbers are little-endian.
/// <code>
/// group header   0  checksum of the rest of the header (8 bytes)
///                8  checksum of the entries (8)
///               16  length of header and entries (8)
/// entry          0  length of the key (3), then the kind of record (1)
///                4  length of the value (4)
///                8  version (8)
///               16  key, then value
/// </code>
/// </remarks>
internal readonly struct JournalFormat(long storeSeed)
{
    public const int GroupHeaderBytes = 24;
    public const int EntryHeaderBytes = 16;

    /// <summary>More than the largest buffer of entries, with the largest entry on top.</summary>
    private const int MaxGroupBytes = 2 * Record.MaxBytes;

    private const int EntriesChecksumOffset = 8;
    private const int GroupLengthOffset = 16;
    private const int ValueLengthOffset = 4;
    private const int VersionOffset = 8;
    private const int KindShift = 24;
    private const int KeyLengthMask = (1 << KindShift) - 1;

    // Sets the journal's checksums apart from the store's others, which add other numbers to the same seed.
    private const int SeedOffset = 4;

    public static int EntryBytes(int keyLength, int valueLength) => EntryHeaderBytes + keyLength + valueLength;

    public static void WriteEntry(Span<byte> entry, in RecordContent content)
    {
        BinaryPrimitives.WriteInt32LittleEndian(entry, content.Key.Length | ((int)content.Kind << KindShift));
        BinaryPrimitives.WriteInt32LittleEndian(entry[ValueLengthOffset..], content.Value.Length);
        BinaryPrimitives.WriteInt64LittleEndian(entry[VersionOffset..], content.Version);
        content.Key.CopyTo(entry[EntryHeaderBytes..]);
        content.Value.CopyTo(entry[(EntryHeaderBytes + content.Key.Length)..]);
    }

    /// <summary>Fills the slot of a write that did not happen.</summary>
    public static void WritePadding(Span<byte> entry)
    {
        entry.Clear();
        BinaryPrimitives.WriteInt32LittleEndian(entry, (int)RecordKind.Padding << KindShift);
        BinaryPrimitives.WriteInt32LittleEndian(entry[ValueLengthOffset..], entry.Length - EntryHeaderBytes);
    }

    public static bool TryReadEntry(ReadOnlySpan<byte> bytes, out RecordContent content)
    {
        content = default;
        if (bytes.Length < EntryHeaderBytes)
        {
            return false;
        }

        var kindAndKeyLength = BinaryPrimitives.ReadUInt32LittleEndian(bytes);
        var kind = (RecordKind)(kindAndKeyLength >> KindShift);
        var keyLength = (int)(kindAndKeyLength & KeyLengthMask);
        var valueLength = BinaryPrimitives.ReadInt32LittleEndian(bytes[ValueLengthOffset..]);
        if (keyLength > Record.MaxKeyBytes || !IsValidValueLength(kind, valueLength))
        {
            return false;
        }

        var body = bytes[EntryHeaderBytes..];
        if ((long)keyLength + valueLength > body.Length)
        {
            return false;
        }

        var version = BinaryPrimitives.ReadInt64LittleEndian(bytes[VersionOffset..]);
        content = new RecordContent(kind, body[..keyLength], body.Slice(keyLength, valueLength), version);
        return true;
    }

    /// <summary>Fills in the header at the start of a group's bytes.</summary>
    public void Seal(Span<byte> group, long address)
    {
        BinaryPrimitives.WriteUInt64LittleEndian(group[EntriesChecksumOffset..], EntriesChecksum(group, address));
        BinaryPrimitives.WriteInt64LittleEndian(group[GroupLengthOffset..], group.Length);
        BinaryPrimitives.WriteUInt64LittleEndian(group, HeaderChecksum(group, address));
    }

    /// <summary>
    /// The length of the group whose header starts these bytes, or 0 if no header was written for this address.
    /// </summary>
    public int LengthOf(ReadOnlySpan<byte> header, long address)
    {
        if (BinaryPrimitives.ReadUInt64LittleEndian(header) != HeaderChecksum(header, address))
        {
            return 0;
        }

        var length = BinaryPrimitives.ReadInt64LittleEndian(header[GroupLengthOffset..]);
        return length is >= GroupHeaderBytes and <= MaxGroupBytes ? (int)length : 0;
    }

    /// <summary>Whether a group's entries match the checksum in its header.</summary>
    public bool IsWhole(ReadOnlySpan<byte> group, long address) =>
        BinaryPrimitives.ReadUInt64LittleEndian(group[EntriesChecksumOffset..]) == EntriesChecksum(group, address);

    private static bool IsValidValueLength(RecordKind kind, int length) =>
        kind switch
        {
            RecordKind.Value or RecordKind.CompressedValue => length is >= 0 and <= Record.MaxValueBytes,
            RecordKind.Tombstone => length == 0,
            RecordKind.Padding => length >= 0,
            _ => false,
        };

    private ulong HeaderChecksum(ReadOnlySpan<byte> group, long address) =>
        Checksum(group[EntriesChecksumOffset..GroupHeaderBytes], address);

    private ulong EntriesChecksum(ReadOnlySpan<byte> group, long address) =>
        Checksum(group[GroupHeaderBytes..], address);

    private ulong Checksum(ReadOnlySpan<byte> bytes, long address) =>
        XxHash3.HashToUInt64(bytes, storeSeed + SeedOffset + address);
}
