using System.Buffers.Binary;
using System.Security.Cryptography;

namespace F2.Orleans.PostgreSql.Rows;

/// <summary>
/// The primary key of a state's row: the dataset's number, then the stored key, which starts with its partition. A key
/// can be far longer than an index entry, so a long one has its partition, a mark and its SHA-256 there.
/// </summary>
/// <remarks>Stored rows are found by this, so it must never change.</remarks>
internal static class RowIds
{
    private const int DatasetBytes = sizeof(int);
    private const int PartitionBytes = sizeof(ushort);
    private const int MaxShortKeyBytes = 256;

    // It stands where a short key has the length of its grain type, which is never this high.
    private static ReadOnlySpan<byte> LongKeyMark => [0xFF, 0xFF];

    public static bool IsLong(ReadOnlySpan<byte> key) => key.Length > MaxShortKeyBytes;

    public static byte[] Of(int dataset, ReadOnlySpan<byte> key)
    {
        Span<byte> prefix = stackalloc byte[DatasetBytes];
        BinaryPrimitives.WriteInt32BigEndian(prefix, dataset);
        if (!IsLong(key))
        {
            return [.. prefix, .. key];
        }

        return [.. prefix, .. key[..PartitionBytes], .. LongKeyMark, .. SHA256.HashData(key)];
    }

    /// <summary>Is below the ids of a partition's rows, and above those of all earlier partitions.</summary>
    public static byte[] StartOf(int dataset, int partition)
    {
        var start = new byte[DatasetBytes + PartitionBytes];
        BinaryPrimitives.WriteInt32BigEndian(start, dataset);
        BinaryPrimitives.WriteUInt16BigEndian(start.AsSpan(DatasetBytes), (ushort)partition);
        return start;
    }

    /// <summary>The stored key of a row, from its columns <c>id</c> and <c>long_key</c>.</summary>
    public static byte[] KeyOf(byte[] id, byte[]? longKey) => longKey ?? id[DatasetBytes..];
}
