using System.Buffers;
using System.Text.Json;
using F2.Orleans.Storage;

namespace F2.Tool.Entries;

/// <summary>Writes entries as JSON Lines. Each line stands alone, so files can be filtered and joined.</summary>
internal sealed class EntryWriter : IDisposable
{
    private readonly Stream _stream;
    private readonly (string Name, string Value)[] _owner;
    private readonly ArrayBufferWriter<byte> _line = new();
    private readonly Utf8JsonWriter _json;

    public EntryWriter(Stream stream, Contents contents)
    {
        (_stream, _json) = (stream, new Utf8JsonWriter(_line, Payloads.WriterOptions));
        _owner = contents.Owner is { } owner
            ? [("service", owner.Service), ("provider", owner.Provider)]
            : [("owner", contents.Store.Manifest.Owner)];
    }

    public void Write(Entry entry)
    {
        _json.WriteStartObject();
        foreach (var (name, value) in _owner.Concat(entry.Name.Properties()).Append(("etag", $"{entry.Version}")))
        {
            _json.WriteString(name, value);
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

        _json.WriteEndObject();
        _json.Flush();
        _line.Write("\n"u8);
        _stream.Write(_line.WrittenSpan);
        _line.ResetWrittenCount();
        _json.Reset();
    }

    public void Dispose() => _json.Dispose();

    private void WritePayload(ReadOnlyMemory<byte> payload)
    {
        using var document = Payloads.Parse(payload);
        var isPlain = document is not null && Payloads.IsPlain(payload.Span);
        if (
            (
                isPlain ? payload
                : document is null ? null
                : Payloads.Rewrite(document.RootElement, isIndented: false)
            ) is
            { IsEmpty: false } json
        )
        {
            _json.WritePropertyName("json");
            _json.WriteRawValue(json.Span, skipInputValidation: true);
        }

        if (!isPlain && Payloads.IsText(payload.Span))
        {
            _json.WriteString("text", payload.Span);
        }
        else if (!isPlain)
        {
            _json.WriteBase64String("base64", payload.Span);
        }
    }
}
