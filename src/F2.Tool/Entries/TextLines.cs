using System.Text;

namespace F2.Tool.Entries;

/// <summary>
/// Reads a text file as editors and shells save it: in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and
/// with any line ending.
/// </summary>
internal static class TextLines
{
    /// <summary>
    /// Replaces bytes that do not decode. Valid JSON never has it, so such a line cannot be imported.
    /// </summary>
    public const string Undecodable = "\u0001";

    private const int BufferBytes = 64 << 10;
    private const char ByteOrderMark = '\uFEFF';
    private const char CtrlZ = '\u001A';

    /// <summary>The lines that are not blank, from the start of the stream, with their numbers.</summary>
    public static IEnumerable<(long Number, string Text)> Read(Stream stream)
    {
        using var reader = new StreamReader(
            stream,
            DetectEncoding(stream),
            detectEncodingFromByteOrderMarks: false,
            BufferBytes,
            leaveOpen: true
        );
        var number = 0L;
        while (reader.ReadLine() is { } line)
        {
            number++;

            // Files that were joined have a mark at the start of each, and Windows' 'copy' puts Ctrl-Z at the end.
            var text = line.TrimStart(ByteOrderMark).TrimEnd(CtrlZ).Trim();
            if (text.Length > 0)
            {
                yield return (number, text);
            }
        }
    }

    /// <summary>Leaves the stream at its start.</summary>
    private static Encoding DetectEncoding(Stream stream)
    {
        var head = new byte[4];
        stream.Position = 0;
        var length = stream.ReadAtLeast(head, head.Length, throwOnEndOfStream: false);
        stream.Position = 0;

        // The first character is ASCII, so without a mark the zero bytes around it show the encoding.
        var name = head[..length] switch
        {
            [0xFF, 0xFE, 0, 0] or [not 0, 0, 0, 0] => "utf-32",
            [0, 0, _, _] => "utf-32BE",
            [0xFF, 0xFE, ..] or [not 0, 0, ..] => "utf-16",
            [0xFE, 0xFF, ..] or [0, not 0, ..] => "utf-16BE",
            _ => "utf-8",
        };
        var decoderFallback = new DecoderReplacementFallback(Undecodable);
        return Encoding.GetEncoding(name, EncoderFallback.ExceptionFallback, decoderFallback);
    }
}
