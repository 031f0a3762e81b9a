using System.Text;
using System.Text.Json.Nodes;
using System.Text.Unicode;
using F2.Orleans.Storage;
using F2.Storage;

namespace F2.Tool.Entries;

/// <summary>A state of a grain, or in a store without grains a record.</summary>
/// <param name="Name">Its key.</param>
/// <param name="Version">Its ETag, or 0 if it has none yet.</param>
/// <param name="Kind">What it stands for.</param>
/// <param name="Payload">The serializer's bytes, or the record's value.</param>
internal sealed record Entry(EntryName Name, long Version, ValueKind Kind, ReadOnlyMemory<byte> Payload)
{
    public bool Exists => Kind != ValueKind.Cleared;
}

/// <summary>A grain's type and key and the state's name, or in a store without grains the key alone.</summary>
internal sealed record EntryName(byte[]? Type, byte[] Key, string? State)
{
    public string Id => Type is null ? Show(Key) : $"{Show(Type)}/{Show(Key)}";

    public GrainId GrainId => new(new GrainType(Type!), new IdSpan(Key));

    public bool Fits =>
        Key.Length + (Type is null ? 0 : GrainKey.OverheadBytes + Type.Length + Encoding.UTF8.GetByteCount(State!))
        <= F2Store.MaxKeyBytes;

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

    /// <summary>Its properties in JSON. Bytes that are not text go under another name.</summary>
    public IEnumerable<(string Name, string Value)> Properties() =>
        Type is null ? [Property("key", Key)] : [Property("type", Type), Property("key", Key), ("state", State!)];

    public JsonObject ToJson(Action<JsonObject> addMore)
    {
        var json = new JsonObject(
            Properties().Select(property => KeyValuePair.Create(property.Name, (JsonNode?)property.Value))
        );
        addMore(json);
        return json;
    }

    public override string ToString() => State is null ? Id : $"{Id}, state '{State}'";

    private static string Show(byte[] bytes) =>
        Utf8.IsValid(bytes) ? Encoding.UTF8.GetString(bytes) : $"0x{Convert.ToHexStringLower(bytes)}";

    private static (string, string) Property(string name, byte[] bytes) =>
        Utf8.IsValid(bytes) ? (name, Encoding.UTF8.GetString(bytes)) : ($"{name}Base64", Convert.ToBase64String(bytes));
}
