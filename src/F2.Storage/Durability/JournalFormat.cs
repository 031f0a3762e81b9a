using System.Buffers.Binary;
using System.IO.Hashing;
using F2.Storage.Log;

namespace F2.Storage.Durability;

/// <summary>
/// The bytes of the journal. A group is a header and entries, padded to whole blocks. Its checksums are seeded with
/// its address, so that what a recycled file held before never passes for a group.
/// </summary>
internal readonly struct JournalFormat(long storeSeed)
{
    public const int GroupHeaderBytes = 24;
    public const int EntryHeaderBytes = 16;

    /// <summary>More than the largest buffer of entries, with the largest entry on top.</summary>
    private const int MaxGroupBytes = 2 * Record.MaxBytes;
    private const int KindShift = 24;

    public static int EntryBytes(int keyLength, int valueLength) => EntryHeaderBytes + keyLength + valueLength;

    public static void WriteEntry(Span<byte> entry, in RecordContent content)
    {
        BinaryPrimitives.WriteInt32LittleEndian(entry, content.Key.Length | ((int)content.Kind << KindShift));
        BinaryPrimitives.WriteInt32LittleEndian(entry[4..], content.Value.Length);
        BinaryPrimitives.WriteInt64LittleEndian(entry[8..], content.Version);
        content.Key.CopyTo(entry[EntryHeaderBytes..]);
        content.Value.CopyTo(entry[(EntryHeaderBytes + content.Key.Length)..]);
    }

    /// <summary>Fills the place of a write that did not happen.</summary>
    public static void WritePadding(Span<byte> entry)
    {
        entry.Clear();
        BinaryPrimitives.WriteInt32LittleEndian(entry, (int)RecordKind.Padding << KindShift);
        BinaryPrimitives.WriteInt32LittleEndian(entry[4..], entry.Length - EntryHeaderBytes);
    }

    public static bool TryReadEntry(ReadOnlySpan<byte> bytes, out RecordContent content)
    {
        content = default;
        if (bytes.Length < EntryHeaderBytes)
        {
            return false;
        }

        var shape = BinaryPrimitives.ReadUInt32LittleEndian(bytes);
        var (kind, keyLength, valueLength) = (
            (RecordKind)(shape >> KindShift),
            (int)(shape & ((1 << KindShift) - 1)),
            BinaryPrimitives.ReadInt32LittleEndian(bytes[4..])
        );
        var body = bytes[EntryHeaderBytes..];
        var maxValue = kind switch
        {
            RecordKind.Value => Record.MaxValueBytes,
            RecordKind.Tombstone => 0,
            RecordKind.Padding => int.MaxValue,
            _ => -1,
        };
        if (
            keyLength > Record.MaxKeyBytes
            || valueLength < 0
            || valueLength > maxValue
            || (long)keyLength + valueLength > body.Length
        )
        {
            return false;
        }

        content = new RecordContent(
            kind,
            body[..keyLength],
            body.Slice(keyLength, valueLength),
            BinaryPrimitives.ReadInt64LittleEndian(bytes[8..])
        );
        return true;
    }

    /// <summary>Fills in the header at the start of a group's bytes.</summary>
    public void Seal(Span<byte> group, long address)
    {
        BinaryPrimitives.WriteUInt64LittleEndian(group[8..], Checksum(group[GroupHeaderBytes..], address));
        BinaryPrimitives.WriteInt64LittleEndian(group[16..], group.Length);
        BinaryPrimitives.WriteUInt64LittleEndian(group, Checksum(group[8..GroupHeaderBytes], address));
    }

    /// <summary>
    /// The length of the group whose header starts these bytes, or 0 if no header was written for this address.
    /// </summary>
    public int LengthOf(ReadOnlySpan<byte> header, long address) =>
        BinaryPrimitives.ReadUInt64LittleEndian(header) == Checksum(header[8..GroupHeaderBytes], address)
        && BinaryPrimitives.ReadInt64LittleEndian(header[16..])
            is var length
                and >= GroupHeaderBytes
                and <= MaxGroupBytes
            ? (int)length
            : 0;

    public bool IsWhole(ReadOnlySpan<byte> group, long address) =>
        BinaryPrimitives.ReadUInt64LittleEndian(group[8..]) == Checksum(group[GroupHeaderBytes..], address);

    private ulong Checksum(ReadOnlySpan<byte> bytes, long address) =>
        XxHash3.HashToUInt64(bytes, storeSeed + 4 + address);
}
