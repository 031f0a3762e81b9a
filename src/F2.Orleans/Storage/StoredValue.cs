namespace F2.Orleans.Storage;

/// <summary>What a stored value stands for. The numbers are stored.</summary>
internal enum ValueKind : byte
{
    NullState = 0,
    Serialized = 1,

    /// <summary>No state, as if the key were absent, except that the old provider is not asked for one.</summary>
    Cleared = 2,
}

/// <summary>The stored value of a state: one byte that says what follows, the serializer's bytes, and perhaps a stamp.</summary>
internal static class StoredValue
{
    private const byte Stamped = 0x80;
    private const int StampBytes = 8;

    public static int MaxPayloadBytes => F2.Storage.F2Store.MaxValueBytes - 1 - StampBytes;

    public static byte[] Of(ValueKind kind, ReadOnlySpan<byte> payload = default) => [(byte)kind, .. payload];

    /// <summary>Adds random bytes by which a write that is sent twice can tell its own value from an equal one of another writer.</summary>
    public static byte[] Stamp(byte[] value) =>
        [(byte)(value[0] | Stamped), .. value.AsSpan(1), .. BitConverter.GetBytes(Random.Shared.NextInt64())];

    public static bool IsCleared(ReadOnlyMemory<byte> value) =>
        value.Span is [var first, ..] && (first & ~Stamped) == (int)ValueKind.Cleared;

    /// <exception cref="InvalidDataException">The value is in no known form.</exception>
    public static (ValueKind Kind, ReadOnlyMemory<byte> Payload) Parse(ReadOnlyMemory<byte> value) =>
        value.Span is [var first, ..]
        && (ValueKind)(first & ~Stamped) is <= ValueKind.Cleared and var kind
        && (first < Stamped ? 0 : StampBytes) is var stamp
        && value.Length > stamp
            ? (kind, value[1..^stamp])
            : throw new InvalidDataException("They are not in a form that this release knows.");
}
