using System.Buffers.Binary;
using F2.Storage;

namespace F2.Orleans.Records;

/// <summary>What a stored value stands for. The numbers are stored.</summary>
internal enum ValueKind : byte
{
    NullState = 0,
    Serialized = 1,

    /// <summary>No state, as if the key were absent, except that the old provider is not asked for one.</summary>
    Cleared = 2,
}

/// <summary>
/// The stored value of a state: one byte that says what follows, the serializer's bytes, and perhaps a stamp.
/// </summary>
internal static class StoredValue
{
    private const int HeaderBytes = 1;
    private const int StampBytes = 8;

    // The bit of the header that says that the value ends with a stamp. The other bits are its kind.
    private const byte Stamped = 0x80;

    public static int MaxPayloadBytes => F2Store.MaxValueBytes - HeaderBytes - StampBytes;

    public static byte[] Of(ValueKind kind, ReadOnlySpan<byte> payload = default) => [(byte)kind, .. payload];

    public static byte[] Of(ValueKind kind, ReadOnlySpan<byte> payload, long stamp)
    {
        var value = new byte[HeaderBytes + payload.Length + StampBytes];
        value[0] = (byte)((byte)kind | Stamped);
        payload.CopyTo(value.AsSpan(HeaderBytes));
        BinaryPrimitives.WriteInt64LittleEndian(value.AsSpan(^StampBytes), stamp);
        return value;
    }

    /// <summary>
    /// Adds random bytes, by which a write that is sent twice tells its own value from another's equal one.
    /// </summary>
    public static byte[] Stamp(byte[] value) =>
        Of(KindOf(value[0]), value.AsSpan(HeaderBytes), Random.Shared.NextInt64());

    /// <summary>The stamp of a value that <see cref="Parse"/> accepts, or null if it has none.</summary>
    public static long? StampOf(ReadOnlySpan<byte> value)
    {
        var isStamped = (value[0] & Stamped) != 0;
        return isStamped ? BinaryPrimitives.ReadInt64LittleEndian(value[^StampBytes..]) : null;
    }

    public static bool IsCleared(ReadOnlyMemory<byte> value) =>
        !value.IsEmpty && KindOf(value.Span[0]) == ValueKind.Cleared;

    /// <exception cref="InvalidDataException">The value is in no known form.</exception>
    public static (ValueKind Kind, ReadOnlyMemory<byte> Payload) Parse(ReadOnlyMemory<byte> value)
    {
        if (value.IsEmpty)
        {
            throw UnknownForm();
        }

        var header = value.Span[0];
        var kind = KindOf(header);
        var isStamped = (header & Stamped) != 0;
        var payloadEnd = isStamped ? value.Length - StampBytes : value.Length;
        if (kind > ValueKind.Cleared || payloadEnd < HeaderBytes)
        {
            throw UnknownForm();
        }

        return (kind, value[HeaderBytes..payloadEnd]);
    }

    private static ValueKind KindOf(byte header) => (ValueKind)(header & ~Stamped);

    private static InvalidDataException UnknownForm() => new("They are not in a form that this release knows.");
}
