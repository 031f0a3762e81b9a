using System.Buffers.Binary;
using F2.Benchmarks.Harness;
using F2.Storage;

namespace F2.Benchmarks.Engines;

/// <summary>The records of a growing store. A value follows from its key, so that a scan can check it.</summary>
internal static class GrowthRecords
{
    public const int KeyBytes = 8;
    public const int ValueBytes = 16;
    public const int Bytes = KeyBytes + ValueBytes;

    public static void Fill(int id, Span<byte> key, Span<byte> value)
    {
        BinaryPrimitives.WriteInt64BigEndian(key, id);

        var firstHalf = Zipf.Mix((ulong)id);
        BinaryPrimitives.WriteUInt64LittleEndian(value, firstHalf);
        BinaryPrimitives.WriteUInt64LittleEndian(value[sizeof(ulong)..], Zipf.Mix(firstHalf));
    }

    /// <summary>Fails unless the record is one of the first <paramref name="count"/>. Returns its number.</summary>
    public static int Check(F2Record record, int count)
    {
        var id = record.Key.Length == KeyBytes ? BinaryPrimitives.ReadInt64BigEndian(record.Key.Span) : -1;
        if (id < 0 || id >= count)
        {
            throw new BenchmarkException($"The key {Convert.ToHexString(record.Key.Span)} was never written.");
        }

        Span<byte> expected = stackalloc byte[ValueBytes];
        Fill((int)id, stackalloc byte[KeyBytes], expected);
        if (!record.Value.Span.SequenceEqual(expected))
        {
            throw new BenchmarkException($"Key {id} was read with a wrong value.");
        }

        return (int)id;
    }
}
