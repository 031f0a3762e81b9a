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
/// The stored value of a state: a header of one byte, perhaps a deadline, the serializer's bytes, and perhaps a stamp.
/// The deadline and the serializer's bytes together are its body.
/// </summary>
internal static class StoredValue
{
    public const int DeadlineBytes = 8;

    private const int HeaderBytes = 1;
    private const int StampBytes = 8;

    // The bits of the header that say that the value has a stamp, and a deadline. The other bits are its kind.
    private const byte Stamped = 0x80;
    private const byte Expiring = 0x40;

    public static int MaxPayloadBytes => F2Store.MaxValueBytes - HeaderBytes - StampBytes;

    public static int MaxExpiringPayloadBytes => MaxPayloadBytes - DeadlineBytes;

    public static byte[] Of(ValueKind kind, ReadOnlySpan<byte> payload = default) => [(byte)kind, .. payload];

    /// <param name="kind">What the value stands for.</param>
    /// <param name="payload">The serializer's bytes.</param>
    /// <param name="deadline">When the state expires, in Unix milliseconds, or null for never.</param>
    public static byte[] Of(ValueKind kind, ReadOnlySpan<byte> payload, long? deadline)
    {
        if (deadline is null)
        {
            return Of(kind, payload);
        }

        var value = new byte[HeaderBytes + DeadlineBytes + payload.Length];
        value[0] = (byte)((byte)kind | Expiring);
        BinaryPrimitives.WriteInt64BigEndian(value.AsSpan(HeaderBytes), deadline.Value);
        payload.CopyTo(value.AsSpan(HeaderBytes + DeadlineBytes));
        return value;
    }

    /// <summary>
    /// Adds random bytes, by which a write that is sent twice tells its own value from another's equal one.
    /// </summary>
    public static byte[] Stamp(byte[] value) => Join(value[0], value.AsSpan(HeaderBytes), Random.Shared.NextInt64());

    /// <summary>Takes a value apart for the columns of a row. The header then has no bit for the stamp.</summary>
    /// <exception cref="InvalidDataException">The value is in no known form.</exception>
    public static (byte Header, ReadOnlyMemory<byte> Body, long? Stamp) Split(ReadOnlyMemory<byte> value)
    {
        if (value.IsEmpty)
        {
            throw UnknownForm();
        }

        var header = value.Span[0];
        var isStamped = (header & Stamped) != 0;
        var bodyEnd = isStamped ? value.Length - StampBytes : value.Length;
        if (KindOf(header) > ValueKind.Cleared || bodyEnd < HeaderBytes + DeadlineBytesOf(header))
        {
            throw UnknownForm();
        }

        long? stamp = isStamped ? BinaryPrimitives.ReadInt64LittleEndian(value.Span[bodyEnd..]) : null;
        return ((byte)(header & ~Stamped), value[HeaderBytes..bodyEnd], stamp);
    }

    /// <summary>Undoes <see cref="Split"/>.</summary>
    public static byte[] Join(byte header, ReadOnlySpan<byte> body, long? stamp)
    {
        if (stamp is null)
        {
            return [header, .. body];
        }

        var value = new byte[HeaderBytes + body.Length + StampBytes];
        value[0] = (byte)(header | Stamped);
        body.CopyTo(value.AsSpan(HeaderBytes));
        BinaryPrimitives.WriteInt64LittleEndian(value.AsSpan(^StampBytes), stamp.Value);
        return value;
    }

    public static bool IsCleared(ReadOnlyMemory<byte> value) =>
        !value.IsEmpty && KindOf(value.Span[0]) == ValueKind.Cleared;

    /// <summary>When a value's state expires, in Unix milliseconds, or null if it never does.</summary>
    public static long? DeadlineOf(ReadOnlySpan<byte> value)
    {
        var hasDeadline = value.Length >= HeaderBytes + DeadlineBytes && (value[0] & Expiring) != 0;
        return hasDeadline ? BinaryPrimitives.ReadInt64BigEndian(value[HeaderBytes..]) : null;
    }

    /// <exception cref="InvalidDataException">The value is in no known form.</exception>
    public static (ValueKind Kind, ReadOnlyMemory<byte> Payload) Parse(ReadOnlyMemory<byte> value)
    {
        var (header, body, _) = Split(value);
        return (KindOf(header), body[DeadlineBytesOf(header)..]);
    }

    private static ValueKind KindOf(byte header) => (ValueKind)(header & ~(Stamped | Expiring));

    private static int DeadlineBytesOf(byte header) => (header & Expiring) != 0 ? DeadlineBytes : 0;

    private static InvalidDataException UnknownForm() => new("They are not in a form that this release knows.");
}
