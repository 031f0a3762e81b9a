using System.Buffers.Binary;

namespace F2.Orleans.PostgreSql.Rows;

/// <summary>
/// The column <c>journal.entries</c>: an array of pieces. A piece is a byte that names the format, then whole entries
/// in order. An entry is its version, its time in ticks, the lengths of its key and value, and those two. Numbers are
/// little-endian.
/// </summary>
internal static class GroupFormat
{
    private const byte Format = 1;
    private const int FormatBytes = 1;

    private const int TimeOffset = 8;
    private const int KeyLengthOffset = 16;
    private const int ValueLengthOffset = 20;
    private const int HeaderBytes = 24;

    // Stands in place of the value's length.
    private const int Clear = -1;

    // One array for a whole group would be on the large object heap, and each few of those cost a full collection.
    private const int MaxPieceBytes = 64 << 10;

    public static List<byte[]> Write(ReadOnlySpan<Entry> entries)
    {
        List<byte[]> pieces = [];
        while (!entries.IsEmpty)
        {
            var (count, bytes) = MeasureFirstPiece(entries);
            var piece = GC.AllocateUninitializedArray<byte>(bytes);
            WritePiece(entries[..count], piece);
            pieces.Add(piece);
            entries = entries[count..];
        }

        return pieces;
    }

    /// <exception cref="InvalidDataException">The bytes are not a group that this release knows.</exception>
    public static List<Entry> Read(byte[][] pieces) => [.. pieces.SelectMany(piece => ReadPiece(piece))];

    /// <summary>A piece has at least one entry, however large that is.</summary>
    private static (int Count, int Bytes) MeasureFirstPiece(ReadOnlySpan<Entry> entries)
    {
        var count = 0;
        var bytes = FormatBytes;
        foreach (var entry in entries)
        {
            var withEntry = bytes + HeaderBytes + entry.Bytes;
            if (count > 0 && withEntry > MaxPieceBytes)
            {
                break;
            }

            count++;
            bytes = withEntry;
        }

        return (count, bytes);
    }

    private static void WritePiece(ReadOnlySpan<Entry> entries, Span<byte> piece)
    {
        piece[0] = Format;
        var rest = piece[FormatBytes..];
        foreach (var entry in entries)
        {
            BinaryPrimitives.WriteInt64LittleEndian(rest, entry.Version);
            BinaryPrimitives.WriteInt64LittleEndian(rest[TimeOffset..], entry.WrittenAt.Ticks);
            BinaryPrimitives.WriteInt32LittleEndian(rest[KeyLengthOffset..], entry.Key.Length);
            BinaryPrimitives.WriteInt32LittleEndian(rest[ValueLengthOffset..], entry.Value?.Length ?? Clear);
            entry.Key.CopyTo(rest[HeaderBytes..]);
            entry.Value.AsSpan().CopyTo(rest[(HeaderBytes + entry.Key.Length)..]);
            rest = rest[(HeaderBytes + entry.Bytes)..];
        }
    }

    private static List<Entry> ReadPiece(ReadOnlySpan<byte> piece)
    {
        if (piece.IsEmpty || piece[0] != Format)
        {
            throw Unreadable();
        }

        List<Entry> entries = [];
        var rest = piece[FormatBytes..];
        while (!rest.IsEmpty)
        {
            var entry = ReadEntry(rest);
            entries.Add(entry);
            rest = rest[(HeaderBytes + entry.Bytes)..];
        }

        return entries;
    }

    private static Entry ReadEntry(ReadOnlySpan<byte> source)
    {
        if (source.Length < HeaderBytes)
        {
            throw Unreadable();
        }

        var version = BinaryPrimitives.ReadInt64LittleEndian(source);
        var ticks = BinaryPrimitives.ReadInt64LittleEndian(source[TimeOffset..]);
        var keyLength = BinaryPrimitives.ReadInt32LittleEndian(source[KeyLengthOffset..]);
        var valueLength = BinaryPrimitives.ReadInt32LittleEndian(source[ValueLengthOffset..]);
        var body = source[HeaderBytes..];
        var fits = keyLength >= 0 && valueLength >= Clear && (long)keyLength + Math.Max(0, valueLength) <= body.Length;
        if (!fits || ticks < 0 || ticks > DateTime.MaxValue.Ticks)
        {
            throw Unreadable();
        }

        var key = body[..keyLength].ToArray();
        var value = valueLength == Clear ? null : body.Slice(keyLength, valueLength).ToArray();
        return new Entry(key, value, version, new DateTime(ticks, DateTimeKind.Utc));
    }

    private static InvalidDataException Unreadable() =>
        new(
            "A group in the table 'journal' is damaged, or was written by a newer release. It is left as it is. "
                + "Start a silo of the newest release, or restore the database."
        );
}
