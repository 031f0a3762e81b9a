using System.Buffers;
using F2.Storage.Io;
using F2.Storage.Log;

namespace F2.Storage.Compression;

/// <summary>
/// Gives values as callers wrote them, however they are stored. A record must be one that cannot change, such as a
/// verified copy: one in the hot log's memory may be half updated.
/// </summary>
internal sealed class PlainValues(Disk disk)
{
    /// <summary>A record's value, or null if it does not decompress.</summary>
    public static byte[]? TryCopy(Record record) => TryCopy(record.Kind, record.Value);

    /// <summary>The value that some stored bytes stand for.</summary>
    /// <exception cref="F2StorageException">They do not decompress.</exception>
    public byte[] Copy(RecordKind kind, ReadOnlySpan<byte> stored) => TryCopy(kind, stored) ?? throw Damage();

    /// <summary>Appends the value that some stored bytes stand for.</summary>
    /// <exception cref="F2StorageException">They do not decompress. Nothing has been appended.</exception>
    public void Append(RecordKind kind, ReadOnlySpan<byte> stored, IBufferWriter<byte> destination)
    {
        if (kind != RecordKind.CompressedValue)
        {
            destination.Write(stored);
            return;
        }

        var length = CompressedValue.PlainLengthOf(stored) ?? throw Damage();
        if (!CompressedValue.TryDecompress(stored, destination.GetSpan(length)[..length]))
        {
            throw Damage();
        }

        destination.Advance(length);
    }

    private static byte[]? TryCopy(RecordKind kind, ReadOnlySpan<byte> stored)
    {
        if (kind != RecordKind.CompressedValue)
        {
            return stored.ToArray();
        }

        if (CompressedValue.PlainLengthOf(stored) is not { } length)
        {
            return null;
        }

        var plain = GC.AllocateUninitializedArray<byte>(length);
        return CompressedValue.TryDecompress(stored, plain) ? plain : null;
    }

    private F2StorageException Damage() => disk.Damage("a compressed value does not decompress");
}
