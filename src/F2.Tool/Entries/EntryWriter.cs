using System.Buffers;
using System.Text.Json;
using F2.Orleans.Records;

namespace F2.Tool.Entries;

/// <summary>Writes entries as JSON Lines. Each line stands alone, so files can be filtered and joined.</summary>
internal sealed class EntryWriter : IDisposable
{
    private readonly Stream _stream;
    private readonly (string Name, string Value)[] _owner;
    private readonly ArrayBufferWriter<byte> _line = new();
    private readonly Utf8JsonWriter _json;

    public EntryWriter(Stream stream, IEntrySource source)
    {
        _stream = stream;
        _json = new Utf8JsonWriter(_line, Payloads.WriterOptions);
        _owner = source.Owner is { } owner
            ? [("service", owner.Service), ("provider", owner.Provider)]
            : [("owner", source.OwnerText)];
    }

    public void Write(Entry entry)
    {
        StartLine(entry.Name.Properties());
        _json.WriteString("etag", $"{entry.Version}");
        if (entry.ExpiresAt is { } expiresAt)
        {
            _json.WriteString("expiresAt", expiresAt);
        }

        switch (entry.Kind)
        {
            case ValueKind.Cleared:
                _json.WriteBoolean("cleared", true);
                break;
            case ValueKind.NullState:
                _json.WriteNull("json");
                break;
            default:
                WritePayload(entry.Payload);
                break;
        }

        EndLine();
    }

    public void Write(Reminder reminder)
    {
        StartLine(reminder.Properties());
        EndLine();
    }

    public void Dispose() => _json.Dispose();

    private void StartLine(IEnumerable<(string Name, string Value)> properties)
    {
        _json.WriteStartObject();
        foreach (var (name, value) in _owner.Concat(properties))
        {
            _json.WriteString(name, value);
        }
    }

    private void EndLine()
    {
        _json.WriteEndObject();
        _json.Flush();
        _line.Write("\n"u8);
        _stream.Write(_line.WrittenSpan);
        _line.ResetWrittenCount();
        _json.Reset();
    }

    private void WritePayload(ReadOnlyMemory<byte> payload)
    {
        using var document = Payloads.Parse(payload);
        if (document is not null && Payloads.IsPlain(payload.Span))
        {
            WriteRawJson(payload.Span);
            return;
        }

        // JSON that cannot stand in a line as it is goes out twice: rewritten for queries, and exactly for import.
        var rewritten = document is null ? null : Payloads.Rewrite(document.RootElement, isIndented: false);
        if (rewritten is { Length: > 0 })
        {
            WriteRawJson(rewritten);
        }

        if (Payloads.IsText(payload.Span))
        {
            _json.WriteString("text", payload.Span);
        }
        else
        {
            _json.WriteBase64String("base64", payload.Span);
        }
    }

    private void WriteRawJson(ReadOnlySpan<byte> json)
    {
        _json.WritePropertyName("json");
        _json.WriteRawValue(json, skipInputValidation: true);
    }
}
