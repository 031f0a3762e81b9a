using System.Buffers.Binary;
using System.IO.Hashing;
using System.Text;
using F2.Storage;

namespace F2.Orleans.Records;

/// <summary>
/// The stored key of one state of one grain: its partition, then the grain's type and key with their lengths,
/// then the state's name. No two states share a key, whatever characters their parts hold.
/// </summary>
internal static class GrainKey
{
    /// <summary>
    /// Stored keys depend on this number and on <see cref="PartitionOf(GrainId)"/>. Neither may ever change.
    /// </summary>
    public const int PartitionCount = 256;

    /// <summary>The partition and the two lengths.</summary>
    public const int OverheadBytes = 3 * FieldBytes;

    private const int FieldBytes = sizeof(ushort);
    private const int MaxDescribedLength = 200;

    private static readonly UTF8Encoding StrictUtf8 = new(
        encoderShouldEmitUTF8Identifier: false,
        throwOnInvalidBytes: true
    );

    public static int PartitionOf(GrainId grainId)
    {
        var typeHash = XxHash3.HashToUInt64(grainId.Type.AsSpan());
        var hash = XxHash3.HashToUInt64(grainId.Key.AsSpan(), seed: (long)typeHash);
        return (int)(hash % PartitionCount);
    }

    /// <summary>
    /// The number with which a stored key starts. For the provider's own keys, that is no partition's.
    /// </summary>
    public static int PartitionOf(ReadOnlySpan<byte> key) => BinaryPrimitives.ReadUInt16BigEndian(key);

    public static byte[] Encode(GrainId grainId, string stateName)
    {
        var type = grainId.Type.AsSpan();
        var id = grainId.Key.AsSpan();
        var length = (long)OverheadBytes + type.Length + id.Length + StrictUtf8.GetByteCount(stateName);
        if (length > F2Store.MaxKeyBytes)
        {
            throw new ArgumentException(
                $"The key of {Describe(grainId, stateName)} has {length} bytes, "
                    + $"and F2 grain storage takes at most {F2Store.MaxKeyBytes}. Use a shorter grain key."
            );
        }

        var key = new byte[length];
        BinaryPrimitives.WriteUInt16BigEndian(key, (ushort)PartitionOf(grainId));
        var rest = WritePart(key.AsSpan(FieldBytes), type);
        rest = WritePart(rest, id);
        StrictUtf8.GetBytes(stateName, rest);
        return key;
    }

    /// <summary>The bytes with which all keys of one grain type in one partition start.</summary>
    public static byte[] PrefixOf(int partition, GrainType type)
    {
        var prefix = new byte[(2 * FieldBytes) + type.AsSpan().Length];
        BinaryPrimitives.WriteUInt16BigEndian(prefix, (ushort)partition);
        WritePart(prefix.AsSpan(FieldBytes), type.AsSpan());
        return prefix;
    }

    /// <summary>
    /// Whether a stored key has the form of a grain's, and so is in a partition. The cluster record's does not.
    /// </summary>
    public static bool IsOfGrain(ReadOnlySpan<byte> key) =>
        key.Length >= OverheadBytes && PartitionOf(key) < PartitionCount;

    public static bool HasType(ReadOnlySpan<byte> key, ReadOnlySpan<byte> type) =>
        ReadPart(key[FieldBytes..], out _).SequenceEqual(type);

    public static (GrainId GrainId, string StateName) Decode(ReadOnlySpan<byte> key)
    {
        var type = ReadPart(key[FieldBytes..], out var rest);
        var id = ReadPart(rest, out rest);
        var grainId = new GrainId(new GrainType(type.ToArray()), new IdSpan(id.ToArray()));
        return (grainId, StrictUtf8.GetString(rest));
    }

    /// <summary>
    /// The three parts as text. A byte that is not UTF-8 becomes U+FFFD, so two keys may give the same.
    /// </summary>
    public static (string Type, string Key, string StateName) DecodeAsText(ReadOnlySpan<byte> key)
    {
        var type = ReadPart(key[FieldBytes..], out var rest);
        var id = ReadPart(rest, out rest);
        return (Encoding.UTF8.GetString(type), Encoding.UTF8.GetString(id), Encoding.UTF8.GetString(rest));
    }

    /// <summary>Names a state in a message. Long names and keys are cut short.</summary>
    public static string Describe(GrainId grainId, string stateName) =>
        $"state '{Shorten(stateName)}' of grain '{Shorten(grainId.ToString())}'";

    private static string Shorten(string text) =>
        text.Length <= MaxDescribedLength ? text : $"{text[..MaxDescribedLength]}…";

    /// <summary>Reads a length and that many bytes.</summary>
    private static ReadOnlySpan<byte> ReadPart(ReadOnlySpan<byte> source, out ReadOnlySpan<byte> rest)
    {
        var end = FieldBytes + BinaryPrimitives.ReadUInt16BigEndian(source);
        rest = source[end..];
        return source[FieldBytes..end];
    }

    /// <summary>Writes a length and the bytes, and returns the space after them.</summary>
    private static Span<byte> WritePart(Span<byte> destination, ReadOnlySpan<byte> part)
    {
        BinaryPrimitives.WriteUInt16BigEndian(destination, (ushort)part.Length);
        part.CopyTo(destination[FieldBytes..]);
        return destination[(FieldBytes + part.Length)..];
    }
}
