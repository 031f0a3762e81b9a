using System.IO.Hashing;
using System.Runtime.InteropServices;

namespace F2.Storage.Log;

internal enum Verdict
{
    /// <summary>
    /// The header and key are intact, and so is the value unless it is over the limit that was asked for.
    /// </summary>
    Intact,

    /// <summary>More bytes are needed to tell.</summary>
    Incomplete,

    Damaged,
}

/// <summary>
/// The checksums of one log's records. The header's is seeded with a secret and the record's address, so neither a
/// record in the wrong place nor a value that imitates a record passes. Keys and lengths can be trusted without reading
/// the value.
/// </summary>
internal readonly struct RecordChecksums(long seed)
{
    /// <summary>The header as it is written to a file.</summary>
    public RecordHeader Stamp(Record record, long address)
    {
        var header = record.Header;
        header.ValueChecksum = OfValue(record);
        header.Check = OfHeader(header, record.Key, address);
        return header;
    }

    /// <summary>Checks the record at the start of some bytes.</summary>
    /// <param name="bytes">Native memory, read from a file at <paramref name="address"/>.</param>
    /// <param name="address">Where the record should start.</param>
    /// <param name="end">An address that no record in question reaches beyond.</param>
    /// <param name="valueLimit">The longest value to verify.</param>
    /// <param name="needed">The bytes that an incomplete record needs.</param>
    public Verdict Verify(Span<byte> bytes, long address, long end, int valueLimit, out int needed)
    {
        needed = Record.HeaderBytes;
        if (end - address < needed)
        {
            return Verdict.Damaged;
        }

        if (bytes.Length < needed)
        {
            return Verdict.Incomplete;
        }

        var record = Record.In(bytes);
        if (!IsPlausible(record, address, end))
        {
            return Verdict.Damaged;
        }

        needed += record.KeyLength;
        if (bytes.Length < needed)
        {
            return Verdict.Incomplete;
        }

        if (record.Header.Check != OfHeader(record.Header, record.Key, address))
        {
            return Verdict.Damaged;
        }

        if (record.ValueLength > valueLimit)
        {
            return Verdict.Intact;
        }

        needed += record.ValueLength;
        if (bytes.Length < needed)
        {
            return Verdict.Incomplete;
        }

        return record.Header.ValueChecksum == OfValue(record) ? Verdict.Intact : Verdict.Damaged;
    }

    /// <summary>Whether the fields of a header that is not yet verified are within their bounds.</summary>
    private static bool IsPlausible(Record record, long address, long end)
    {
        if (!record.Kind.IsValue() && record.Kind is not (RecordKind.Tombstone or RecordKind.Padding))
        {
            return false;
        }

        if (record.KeyLength > Record.MaxKeyBytes || record.ValueLength is < 0 or > Record.MaxValueBytes)
        {
            return false;
        }

        var linksBackwards = record.Previous >= 0 && record.Previous < address;
        return linksBackwards && record.Size <= end - address;
    }

    private static uint OfValue(Record record) => (uint)XxHash3.HashToUInt64(record.Value);

    private uint OfHeader(in RecordHeader header, ReadOnlySpan<byte> key, long address)
    {
        var fieldsAfterCheck = MemoryMarshal.AsBytes(new ReadOnlySpan<RecordHeader>(in header))[sizeof(uint)..];
        var keyHash = XxHash3.HashToUInt64(key, seed + address);
        return (uint)XxHash3.HashToUInt64(fieldsAfterCheck, (long)keyHash);
    }
}
