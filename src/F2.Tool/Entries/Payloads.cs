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

    private static readonly SearchValues<char> Unplain = SearchValues.Create([
        .. Enumerable.Range(0, 0xA0).Select(code => (char)code).Where(char.IsControl),
        '\u2028',
        '\u2029',
    ]);

    public static JsonWriterOptions WriterOptions => new() { Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping };

    /// <summary>Whether JSON can stand in a line as it is, and be taken from there again byte for byte.</summary>
    public static bool IsPlain(ReadOnlySpan<byte> json) =>
        json is [not (byte)' ', ..] and [.., not (byte)' ']
        && !Encoding.UTF8.GetString(json).AsSpan().ContainsAny(Unplain);

    public static bool IsText(ReadOnlySpan<byte> bytes) =>
        Utf8.IsValid(bytes)
        && !bytes.ContainsAnyInRange((byte)0, (byte)8)
        && !bytes.ContainsAnyInRange((byte)14, (byte)31);

    /// <summary>Returns null unless the bytes are one JSON value other than null, which stands for a null state.</summary>
    public static JsonDocument? Parse(ReadOnlyMemory<byte> bytes)
    {
        // Most binary payloads end here, without the cost of an exception.
        if (
            !IsText(bytes.Span)
            || bytes.Span.TrimStart(" \t\r\n"u8) is not [var first, ..]
            || !"{[\"-0123456789tf"u8.Contains(first)
        )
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
        using var json = Parse(bytes);
        return IsText(bytes.Span)
            ? Encoding
                .UTF8.GetString((json is null ? null : Rewrite(json.RootElement, isIndented: true)) ?? bytes.Span)
                .Split('\n')
            : bytes
                .ToArray()
                .Chunk(16)
                .Select(
                    (row, index) =>
                        $"{16 * index:x8}  {string.Join(' ', row.Select(value => $"{value:x2}")), -47}  {string.Concat(row.Select(value => value is >= 32 and < 127 ? (char)value : '.'))}"
                );
    }
}
