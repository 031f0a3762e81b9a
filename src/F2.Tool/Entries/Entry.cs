using System.Globalization;
using System.Text;
using System.Text.Json.Nodes;
using System.Text.Unicode;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Tool.Entries;

/// <summary>A state of a grain, or in a store without grains a record.</summary>
/// <param name="Name">Its key.</param>
/// <param name="Version">Its ETag, or 0 if it has none yet.</param>
/// <param name="Kind">Whether it has a payload, is a null state, or was cleared.</param>
/// <param name="Payload">The serializer's bytes, or the record's value.</param>
/// <param name="Deadline">When it expires, in Unix milliseconds, or null for never.</param>
internal sealed record Entry(
    EntryName Name,
    long Version,
    ValueKind Kind,
    ReadOnlyMemory<byte> Payload,
    long? Deadline = null
)
{
    public bool Exists => Kind != ValueKind.Cleared && !IsExpired;

    /// <summary>Whether it has expired by this machine's clock. No silo has removed it yet.</summary>
    public bool IsExpired => Deadline <= DateTimeOffset.UtcNow.ToUnixTimeMilliseconds();

    /// <summary>The deadline as people and exports have it.</summary>
    public string? ExpiresAt =>
        Deadline is { } deadline
            ? DateTimeOffset
                .FromUnixTimeMilliseconds(deadline)
                .ToString("yyyy-MM-dd'T'HH:mm:ss.fff'Z'", CultureInfo.InvariantCulture)
            : null;

    /// <summary>The entry of a grain's stored key and value.</summary>
    public static Entry OfState(ReadOnlySpan<byte> key, ReadOnlyMemory<byte> value, long version)
    {
        var (kind, payload) = StoredValue.Parse(value);
        return new Entry(
            EntryName.Of(key, isOfGrain: true),
            version,
            kind,
            payload,
            StoredValue.DeadlineOf(value.Span)
        );
    }
}

/// <summary>A grain's type and key and the state's name, or in a store without grains the key alone.</summary>
internal sealed record EntryName(byte[]? Type, byte[] Key, string? State)
{
    public string Id => Type is null ? Show(Key) : $"{Show(Type)}/{Show(Key)}";

    public GrainId GrainId => new(new GrainType(Type!), new IdSpan(Key));

    /// <summary>Whether the stored key is short enough for a store.</summary>
    public bool Fits
    {
        get
        {
            var grainBytes = Type is null
                ? 0
                : GrainKey.OverheadBytes + Type.Length + Encoding.UTF8.GetByteCount(State ?? "");
            return Key.Length + grainBytes <= F2Store.MaxKeyBytes;
        }
    }

    public static EntryName Of(ReadOnlySpan<byte> storedKey, bool isOfGrain)
    {
        if (!isOfGrain)
        {
            return new EntryName(null, storedKey.ToArray(), null);
        }

        var (grainId, state) = GrainKey.Decode(storedKey);
        return new EntryName(grainId.Type.AsSpan().ToArray(), grainId.Key.AsSpan().ToArray(), state);
    }

    public byte[] ToStoredKey() => Type is null ? Key : GrainKey.Encode(GrainId, State!);

    /// <summary>
    /// The name as JSON properties. A type or key that is not text becomes "typeBase64" or "keyBase64".
    /// </summary>
    public IEnumerable<(string Name, string Value)> Properties()
    {
        if (Type is not null)
        {
            yield return Property("type", Type);
        }

        yield return Property("key", Key);
        if (State is not null)
        {
            yield return ("state", State);
        }
    }

    public JsonObject ToJson()
    {
        var json = new JsonObject();
        foreach (var (name, value) in Properties())
        {
            json[name] = value;
        }

        return json;
    }

    public override string ToString() => State is null ? Id : $"{Id}, state '{State}'";

    private static string Show(byte[] bytes) =>
        Utf8.IsValid(bytes) ? Encoding.UTF8.GetString(bytes) : $"0x{Convert.ToHexStringLower(bytes)}";

    private static (string, string) Property(string name, byte[] bytes) =>
        Utf8.IsValid(bytes) ? (name, Encoding.UTF8.GetString(bytes)) : ($"{name}Base64", Convert.ToBase64String(bytes));
}
