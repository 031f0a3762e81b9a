using System.Globalization;
using System.Runtime.InteropServices;
using System.Text.Json;
using F2.Orleans.Records;
using F2.Storage;
using static F2.Tool.Entries.LineProperties;

namespace F2.Tool.Entries;

/// <summary>Either an entry or a reminder, and what its line says about the store that it is for.</summary>
internal sealed record ParsedLine(Entry? Entry, Reminder? Reminder, string? Service, string? Provider, string? Owner)
{
    public bool IsOfGrain => Reminder is not null || Entry!.Name.Type is not null;
}

/// <summary>Reads one line of an export. Anything unknown or ambiguous is an error.</summary>
internal sealed class EntryParser(LineProperties properties)
{
    // A store whose versions start above this would run out of them.
    private const long MaxVersion = 3L << 61;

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
            return new EntryParser(new LineProperties(document.RootElement)).Read();
        }
        catch (JsonException exception)
        {
            // The parser's message ends with a line number, which is always 0 here.
            var reason = exception.Message.Split(" LineNumber")[0];
            throw new FormatException(
                $"It is not valid JSON, at byte {exception.BytePositionInLine + 1}: {reason} "
                    + "Each line must be one whole record."
            );
        }
        catch (InvalidOperationException)
        {
            throw new FormatException("It has a string that is not Unicode. Write such bytes in Base64.");
        }
    }

    private static bool IsSameJson(byte[] exact, JsonElement json)
    {
        using var document = Payloads.Parse(exact);
        if (document is null)
        {
            return false;
        }

        var ofExact = Payloads.Rewrite(document.RootElement, isIndented: false);
        var ofJson = Payloads.Rewrite(json, isIndented: false);
        return ofExact is not null && ofJson is not null && ofExact.SequenceEqual(ofJson);
    }

    private ParsedLine Read()
    {
        var name = ReadName();
        var service = properties.TextOf("service");
        var provider = properties.TextOf("provider");
        var owner = properties.TextOf("owner");
        if (properties.Has("reminder"))
        {
            return new ParsedLine(Entry: null, ReminderParser.Parse(name, properties), service, provider, Owner: null);
        }

        Require(
            !properties.Has("startAt") && !properties.Has("period"),
            "\"startAt\" and \"period\" are for a reminder, which needs its name in \"reminder\"."
        );
        var isOfGrain = name.Type is not null;
        var hasGrainProperty = name.State is not null || service is not null || provider is not null;
        Require(
            isOfGrain ? name.State is not null : !hasGrainProperty,
            "A grain's state needs \"type\" and \"state\"."
        );
        Require(
            !isOfGrain || owner is null,
            "\"owner\" is for stores without grains. A grain's state has \"service\" and \"provider\"."
        );
        Require(name.Fits, $"Its key is longer than {F2Store.MaxKeyBytes} bytes.");

        var (kind, payload) = ReadValue();
        Require(isOfGrain || kind == ValueKind.Serialized, "Only a grain's state can be null or cleared.");
        var deadline = properties.TimeOf("expiresAt")?.ToUnixTimeMilliseconds();
        var canExpire = isOfGrain && kind != ValueKind.Cleared;
        Require(deadline is null || canExpire, "Only a grain's state that is not cleared can have \"expiresAt\".");

        var maxStateBytes = deadline is null ? StoredValue.MaxPayloadBytes : StoredValue.MaxExpiringPayloadBytes;
        Require(
            payload.Length <= (isOfGrain ? maxStateBytes : F2Store.MaxValueBytes),
            "Its value is longer than 64 MiB."
        );
        var entry = new Entry(name, ReadVersion(), kind, payload, deadline);
        return new ParsedLine(entry, Reminder: null, service, provider, owner);
    }

    private EntryName ReadName()
    {
        var type = properties.BytesOf("type", "typeBase64");
        var key = properties.BytesOf("key", "keyBase64");
        if (key is null)
        {
            throw new FormatException("It has no \"key\".");
        }

        Require(
            !OwnKeys.Type.AsSpan().SequenceEqual(type),
            $"The type {OwnKeys.TypeName} is F2's own, and no grain has it. "
                + "Export with this release, or remove the line."
        );
        return new EntryName(type, key, properties.TextOf("state"));
    }

    /// <summary>Returns 0 for a missing ETag, and for one of another provider, which means nothing here.</summary>
    private long ReadVersion()
    {
        var isNumber = long.TryParse(
            properties.TextOf("etag"),
            NumberStyles.None,
            CultureInfo.InvariantCulture,
            out var version
        );
        return isNumber && version < MaxVersion ? version : 0;
    }

    private (ValueKind Kind, byte[] Payload) ReadValue()
    {
        var hasJson = properties.TryGet("json", out var json);
        var bytes = properties.BytesOf("text", "base64");
        if (properties.TryGet("cleared", out var cleared) && cleared.ValueKind != JsonValueKind.False)
        {
            var hasValue = hasJson || bytes is not null;
            Require(
                cleared.ValueKind == JsonValueKind.True && !hasValue,
                "\"cleared\" must be true, in a record without a value."
            );
            return (ValueKind.Cleared, []);
        }

        if (bytes is not null)
        {
            // JSON with line breaks is exported both as "json" and as exact bytes. Someone may have edited only one.
            Require(
                !hasJson || IsSameJson(bytes, json),
                "Its \"json\" and its other value differ. Remove the one that is out of date."
            );
            return (ValueKind.Serialized, bytes);
        }

        Require(hasJson, "It has no value. Give it \"json\", \"text\" or \"base64\".");
        if (json.ValueKind == JsonValueKind.Null)
        {
            return (ValueKind.NullState, []);
        }

        return (ValueKind.Serialized, JsonMarshal.GetRawUtf8Value(json).ToArray());
    }
}
