using System.Buffers.Text;
using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using F2.Orleans.Hosting;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Tool.Entries;

/// <summary>Either an entry or a reminder, and what its line says about the store that it is for.</summary>
internal sealed record ParsedLine(Entry? Entry, Reminder? Reminder, string? Service, string? Provider, string? Owner)
{
    public bool IsOfGrain => Reminder is not null || Entry!.Name.Type is not null;
}

/// <summary>Reads one line of an export. Anything unknown or ambiguous is an error.</summary>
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
        "expiresAt",
        "reminder",
        "startAt",
        "period",
    ];

    private static readonly string[] OnlyOfStates =
    [
        "owner",
        "state",
        "json",
        "text",
        "base64",
        "cleared",
        "expiresAt",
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

    private static void Require(bool holds, string fault)
    {
        if (!holds)
        {
            throw new FormatException(fault);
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
        var service = TextOf("service");
        var provider = TextOf("provider");
        var owner = TextOf("owner");
        if (_properties.ContainsKey("reminder"))
        {
            return new ParsedLine(Entry: null, ReadReminder(name), service, provider, Owner: null);
        }

        Require(
            !_properties.ContainsKey("startAt") && !_properties.ContainsKey("period"),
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
        var deadline = TimeOf("expiresAt")?.ToUnixTimeMilliseconds();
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

    private Reminder ReadReminder(EntryName grain)
    {
        var misplaced = OnlyOfStates.FirstOrDefault(_properties.ContainsKey);
        Require(misplaced is null, $"A reminder has no \"{misplaced}\". Give the state a line of its own.");

        var name = TextOf("reminder");
        var startAt = TimeOf("startAt");
        var periodText = TextOf("period");
        Require(
            grain.Type is not null && !string.IsNullOrEmpty(name) && startAt is not null && periodText is not null,
            "A reminder needs \"type\", \"key\", \"reminder\", \"startAt\" and \"period\"."
        );
        var period = Quantity.ParseTime(periodText!);

        // Orleans loads none of a silo's reminders if one has no period.
        Require(period > TimeSpan.Zero, $"\"period\" must be {Quantity.TimeExamples}, and above zero.");
        Require(
            grain.Fits && Encoding.UTF8.GetByteCount(name!) <= ushort.MaxValue,
            $"Its key or its name is longer than {ushort.MaxValue} bytes."
        );
        return new Reminder(
            new ReminderEntry
            {
                GrainId = grain.GrainId,
                ReminderName = name!,
                StartAt = startAt!.Value.UtcDateTime,
                Period = period!.Value,
                ETag = TextOf("etag"),
            }
        );
    }

    /// <summary>Reads a time in the form of ISO 8601. One without an offset is in UTC, on every machine.</summary>
    private DateTimeOffset? TimeOf(string name)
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

    private EntryName ReadName()
    {
        var type = BytesOf("type", "typeBase64");
        var key = BytesOf("key", "keyBase64");
        if (key is null)
        {
            throw new FormatException("It has no \"key\".");
        }

        Require(
            !OwnKeys.Type.AsSpan().SequenceEqual(type),
            $"The type {OwnKeys.TypeName} is F2's own, and no grain has it. Export with this release, or remove the line."
        );
        return new EntryName(type, key, TextOf("state"));
    }

    /// <summary>Returns 0 for a missing ETag, and for one of another provider, which means nothing here.</summary>
    private long ReadVersion()
    {
        var isNumber = long.TryParse(TextOf("etag"), NumberStyles.None, CultureInfo.InvariantCulture, out var version);
        return isNumber && version < MaxVersion ? version : 0;
    }

    private (ValueKind Kind, byte[] Payload) ReadValue()
    {
        var hasJson = _properties.TryGetValue("json", out var json);
        var bytes = BytesOf("text", "base64");
        if (_properties.TryGetValue("cleared", out var cleared) && cleared.ValueKind != JsonValueKind.False)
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

    private string? TextOf(string name)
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
    private byte[]? BytesOf(string textName, string base64Name)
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
}
