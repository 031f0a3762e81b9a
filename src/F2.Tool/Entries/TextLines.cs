using System.Text;

namespace F2.Tool.Entries;

/// <summary>Reads a text file as editors and shells save it: in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any line ending.</summary>
internal static class TextLines
{
    /// <summary>Stands for bytes that do not decode. No JSON has it, so it cannot be stored in their place.</summary>
    public const string Undecodable = "\u0001";

    /// <summary>The lines that are not blank, from the start of the stream, with their numbers.</summary>
    public static IEnumerable<(long Number, string Text)> Read(Stream stream)
    {
        var head = new byte[4];
        stream.Position = 0;
        var length = stream.ReadAtLeast(head, head.Length, throwOnEndOfStream: false);
        stream.Position = 0;

        // Without a mark, the zeros around the first character tell, since that is ASCII.
        var name = head[..length] switch
        {
            [0xFF, 0xFE, 0, 0] or [not 0, 0, 0, 0] => "utf-32",
            [0, 0, _, _] => "utf-32BE",
            [0xFF, 0xFE, ..] or [not 0, 0, ..] => "utf-16",
            [0xFE, 0xFF, ..] or [0, not 0, ..] => "utf-16BE",
            _ => "utf-8",
        };
        var encoding = Encoding.GetEncoding(
            name,
            EncoderFallback.ExceptionFallback,
            new DecoderReplacementFallback(Undecodable)
        );
        using var reader = new StreamReader(
            stream,
            encoding,
            detectEncodingFromByteOrderMarks: false,
            1 << 16,
            leaveOpen: true
        );
        for (var number = 1L; reader.ReadLine() is { } line; number++)
        {
            // Files that were joined have a mark at the start of each. Ctrl-Z is what 'copy' puts at the end.
            if (line.TrimStart('\uFEFF').TrimEnd('\u001A').Trim() is { Length: > 0 } text)
            {
                yield return (number, text);
            }
        }
    }
}
