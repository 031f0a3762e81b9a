using System.Buffers.Text;
using System.Globalization;
using System.Text;
using System.Text.Json;

namespace F2.Tool.Entries;

/// <summary>The properties of one line of an export. One that is malformed is a <see cref="FormatException"/>.</summary>
internal sealed class LineProperties
{
    private static readonly string[] Names =
    [
        "service",
        "provider",
        "owner",
        "type",
        "typeBase64",
        "key",
        "keyBase64",
        "state",
        "etag",
        "json",
        "text",
        "base64",
        "cleared",
        "expiresAt",
        "reminder",
        "startAt",
        "period",
    ];

    private readonly Dictionary<string, JsonElement> _properties = [];

    public LineProperties(JsonElement line)
    {
        Require(line.ValueKind == JsonValueKind.Object, "It is not a JSON object. Each line must be one whole record.");
        foreach (var property in line.EnumerateObject())
        {
            Require(
                Names.Contains(property.Name),
                $"\"{property.Name}\" is not a property of a record. Those are {string.Join(", ", Names)}."
            );
            Require(_properties.TryAdd(property.Name, property.Value), $"It has \"{property.Name}\" twice.");
        }
    }

    public static void Require(bool holds, string fault)
    {
        if (!holds)
        {
            throw new FormatException(fault);
        }
    }

    public bool Has(string name) => _properties.ContainsKey(name);

    public bool TryGet(string name, out JsonElement value) => _properties.TryGetValue(name, out value);

    public string? TextOf(string name)
    {
        if (!_properties.TryGetValue(name, out var value) || value.ValueKind == JsonValueKind.Null)
        {
            return null;
        }

        if (value.ValueKind != JsonValueKind.String)
        {
            var hint = name == "key" ? " Orleans writes integer keys in hexadecimal." : "";
            throw new FormatException($"\"{name}\" must be a string, in quotes.{hint}");
        }

        return value.GetString();
    }

    /// <summary>Reads bytes that may be given either as text or in Base64. Returns null if neither is there.</summary>
    public byte[]? BytesOf(string textName, string base64Name)
    {
        var text = TextOf(textName);
        var base64 = TextOf(base64Name);
        if (base64 is null)
        {
            return text is null ? null : Encoding.UTF8.GetBytes(text);
        }

        Require(text is null, $"It has both \"{textName}\" and \"{base64Name}\". Remove one.");
        Require(Base64.IsValid(base64), $"\"{base64Name}\" is not Base64.");
        return Convert.FromBase64String(base64);
    }

    /// <summary>Reads a time in the form of ISO 8601. One without an offset is in UTC, on every machine.</summary>
    public DateTimeOffset? TimeOf(string name)
    {
        if (TextOf(name) is not { } text)
        {
            return null;
        }

        string[] formats = ["yyyy-MM-dd'T'HH:mm:ss.FFFFFFFK", "yyyy-MM-dd HH:mm:ss.FFFFFFFK"];
        var isTime = DateTimeOffset.TryParseExact(
            text,
            formats,
            CultureInfo.InvariantCulture,
            DateTimeStyles.AssumeUniversal,
            out var time
        );
        Require(isTime, $"\"{name}\" must be a time such as 2030-12-31T23:59:00Z.");
        return time;
    }
}
