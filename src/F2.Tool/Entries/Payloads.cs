using System.Buffers;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Unicode;

namespace F2.Tool.Entries;

/// <summary>Tells what a serializer's bytes are: JSON, other text, or neither.</summary>
internal static class Payloads
{
    public const int MaxDepth = 500;

    private const int BytesPerHexRow = 16;

    // Control characters, which all lie below U+00A0, and Unicode's line and paragraph separators.
    private static readonly SearchValues<char> UnsafeInLine = SearchValues.Create([
        .. Enumerable.Range(0, 0xA0).Select(code => (char)code).Where(char.IsControl),
        '\u2028',
        '\u2029',
    ]);

    public static JsonWriterOptions WriterOptions => new() { Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping };

    /// <summary>Whether JSON can stand in a line as it is, and be taken from there again byte for byte.</summary>
    public static bool IsPlain(ReadOnlySpan<byte> json)
    {
        // Spaces around a value would be lost when the line is parsed.
        var hasOuterSpace = json.StartsWith((byte)' ') || json.EndsWith((byte)' ');
        if (json.IsEmpty || hasOuterSpace)
        {
            return false;
        }

        return !Encoding.UTF8.GetString(json).AsSpan().ContainsAny(UnsafeInLine);
    }

    /// <summary>Whether the bytes are UTF-8 with no ASCII code below 32 but white space, which is 9 to 13.</summary>
    public static bool IsText(ReadOnlySpan<byte> bytes)
    {
        var hasControlCode = bytes.ContainsAnyInRange((byte)0, (byte)8) || bytes.ContainsAnyInRange((byte)14, (byte)31);
        return !hasControlCode && Utf8.IsValid(bytes);
    }

    /// <summary>
    /// Parses one JSON value. Returns null for other bytes, and for "null", which marks a null state.
    /// </summary>
    public static JsonDocument? Parse(ReadOnlyMemory<byte> bytes)
    {
        // Most binary payloads end here, without the cost of an exception.
        if (!IsText(bytes.Span) || !StartsLikeJson(bytes.Span))
        {
            return null;
        }

        try
        {
            return JsonDocument.Parse(bytes, new JsonDocumentOptions { MaxDepth = MaxDepth });
        }
        catch (JsonException)
        {
            return null;
        }
    }

    /// <summary>Writes JSON again, or returns null if it has a string that is not Unicode.</summary>
    public static byte[]? Rewrite(JsonElement json, bool isIndented)
    {
        var bytes = new ArrayBufferWriter<byte>();
        try
        {
            using var writer = new Utf8JsonWriter(bytes, WriterOptions with { Indented = isIndented, NewLine = "\n" });
            json.WriteTo(writer);
        }
        catch (Exception exception) when (exception is InvalidOperationException or ArgumentException)
        {
            return null;
        }

        return bytes.WrittenSpan.ToArray();
    }

    /// <summary>Lines for a person to read.</summary>
    public static IEnumerable<string> Show(ReadOnlyMemory<byte> bytes)
    {
        if (!IsText(bytes.Span))
        {
            return bytes.ToArray().Chunk(BytesPerHexRow).Select(HexRow);
        }

        using var json = Parse(bytes);
        var indented = json is null ? null : Rewrite(json.RootElement, isIndented: true);
        return Encoding.UTF8.GetString(indented ?? bytes.Span).Split('\n');
    }

    /// <summary>Whether the text starts as an object, an array, a string, a number, true or false does.</summary>
    private static bool StartsLikeJson(ReadOnlySpan<byte> text)
    {
        var trimmed = text.TrimStart(" \t\r\n"u8);
        return !trimmed.IsEmpty && "{[\"-0123456789tf"u8.Contains(trimmed[0]);
    }

    /// <summary>One row of a hex dump: the offset, the bytes, and the bytes again as ASCII.</summary>
    private static string HexRow(byte[] row, int index)
    {
        // Two digits for each byte, with spaces between them.
        const int HexWidth = (3 * BytesPerHexRow) - 1;

        var hex = string.Join(' ', row.Select(value => $"{value:x2}"));
        var ascii = string.Concat(row.Select(value => (char)value is >= ' ' and <= '~' ? (char)value : '.'));
        return $"{BytesPerHexRow * index:x8}  {hex.PadRight(HexWidth)}  {ascii}";
    }
}
