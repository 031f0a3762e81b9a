using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using F2.Orleans.Storage;
using F2.Storage;

namespace F2.Tool.Entries;

/// <summary>An entry, and whose it is as far as its line says.</summary>
internal sealed record ParsedLine(Entry Entry, string? Service, string? Provider, string? Owner);

/// <summary>Reads one line of an export. It guesses nothing: what it does not know is an error.</summary>
internal sealed class EntryParser
{
    // A store whose versions start above this would run out of them.
    private const long MaxVersion = 3L << 61;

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
    ];

    private readonly Dictionary<string, JsonElement> _properties = [];

    private EntryParser(JsonElement line)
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

    /// <exception cref="FormatException">The line is not a record. The message says why.</exception>
    public static ParsedLine Parse(string line)
    {
        Require(
            !line.Contains(TextLines.Undecodable, StringComparison.Ordinal),
            "It has bytes that are not text in the file's encoding. Save the file as UTF-8."
        );
        try
        {
            using var document = JsonDocument.Parse(line, new JsonDocumentOptions { MaxDepth = Payloads.MaxDepth + 1 });
            return new EntryParser(document.RootElement).Read();
        }
        catch (JsonException exception)
        {
            throw new FormatException(
                $"It is not valid JSON, at byte {exception.BytePositionInLine + 1}: {exception.Message.Split(" LineNumber")[0]} Each line must be one whole record."
            );
        }
        catch (InvalidOperationException)
        {
            throw new FormatException("It has a string that is not Unicode. Write such bytes in Base64.");
        }
    }

    private static void Require(bool holds, string fault)
    {
        if (!holds)
        {
            throw new FormatException(fault);
        }
    }

    private ParsedLine Read()
    {
        var name = new EntryName(
            BytesOf("type", "typeBase64"),
            BytesOf("key", "keyBase64") ?? throw new FormatException("It has no \"key\"."),
            TextOf("state")
        );
        var (service, provider, owner) = (TextOf("service"), TextOf("provider"), TextOf("owner"));
        var isOfGrain = name.Type is not null;
        Require(
            isOfGrain ? name.State is not null : (name.State ?? service ?? provider) is null,
            "A grain's state needs \"type\" and \"state\"."
        );
        Require(
            !isOfGrain || owner is null,
            "\"owner\" is for stores without grains. A grain's state has \"service\" and \"provider\"."
        );
        Require(name.Fits, $"Its key is longer than {F2Store.MaxKeyBytes} bytes.");

        var (kind, payload) = ReadValue();
        Require(isOfGrain || kind == ValueKind.Serialized, "Only a grain's state can be null or cleared.");
        Require(
            payload.Length <= (isOfGrain ? StoredValue.MaxPayloadBytes : F2Store.MaxValueBytes),
            "Its value is longer than 64 MiB."
        );

        // An ETag of another provider means nothing here.
        var version =
            long.TryParse(TextOf("etag"), NumberStyles.None, CultureInfo.InvariantCulture, out var number)
            && number < MaxVersion
                ? number
                : 0;
        return new ParsedLine(new Entry(name, version, kind, payload), service, provider, owner);
    }

    private (ValueKind Kind, byte[] Payload) ReadValue()
    {
        var (hasJson, bytes) = (_properties.TryGetValue("json", out var json), BytesOf("text", "base64"));
        if (_properties.TryGetValue("cleared", out var cleared) && cleared.ValueKind != JsonValueKind.False)
        {
            Require(
                cleared.ValueKind == JsonValueKind.True && !hasJson && bytes is null,
                "\"cleared\" must be true, in a record without a value."
            );
            return (ValueKind.Cleared, []);
        }

        if (bytes is null)
        {
            Require(hasJson, "It has no value. Give it \"json\", \"text\" or \"base64\".");
            return json.ValueKind == JsonValueKind.Null
                ? (ValueKind.NullState, [])
                : (ValueKind.Serialized, JsonMarshal.GetRawUtf8Value(json).ToArray());
        }

        // JSON with line breaks is exported both ways.
        using var exact = hasJson ? Payloads.Parse(bytes) : null;
        Require(
            !hasJson
                || (
                    exact is not null
                    && Payloads
                        .Rewrite(exact.RootElement, isIndented: false)
                        .AsSpan()
                        .SequenceEqual(Payloads.Rewrite(json, isIndented: false) ?? [0])
                ),
            "Its \"json\" and its other value differ. Remove the one that is out of date."
        );
        return (ValueKind.Serialized, bytes);
    }

    private string? TextOf(string name) =>
        !_properties.TryGetValue(name, out var value) || value.ValueKind == JsonValueKind.Null ? null
        : value.ValueKind == JsonValueKind.String ? value.GetString()
        : throw new FormatException(
            $"\"{name}\" must be a string, in quotes.{(name == "key" ? " Orleans writes integer keys in hexadecimal." : "")}"
        );

    private byte[]? BytesOf(string textName, string base64Name)
    {
        var (text, base64) = (TextOf(textName), TextOf(base64Name));
        Require(text is null || base64 is null, $"It has both \"{textName}\" and \"{base64Name}\". Remove one.");
        Require(base64 is null || System.Buffers.Text.Base64.IsValid(base64), $"\"{base64Name}\" is not Base64.");
        return text is not null ? Encoding.UTF8.GetBytes(text)
            : base64 is null ? null
            : Convert.FromBase64String(base64);
    }
}
