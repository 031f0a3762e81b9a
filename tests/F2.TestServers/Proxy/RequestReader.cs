using System.Buffers;
using System.Buffers.Binary;
using System.Text;

namespace F2.TestServers;

/// <summary>Splits what one client sends into requests, and remembers the statements that it has prepared.</summary>
internal sealed class RequestReader(Stream client)
{
    private readonly ArrayBufferWriter<byte> _request = new();
    private readonly Dictionary<string, string> _sqlByStatementName = [];
    private bool _isOpen;

    /// <exception cref="IOException">The client has closed the connection.</exception>
    public SqlRequest Read()
    {
        _request.ResetWrittenCount();
        return _isOpen ? ReadMessages() : ReadOpening();
    }

    private static string TakeString(ref ReadOnlySpan<byte> body)
    {
        var end = body.IndexOf((byte)0);
        var text = Encoding.UTF8.GetString(body[..end]);
        body = body[(end + 1)..];
        return text;
    }

    private SqlRequest ReadOpening()
    {
        var code = BinaryPrimitives.ReadInt32BigEndian(ReadBody());
        var asksForEncryption = code is Protocol.SslRequestCode or Protocol.GssRequestCode;
        _isOpen = !asksForEncryption;
        return new SqlRequest("", _request.WrittenMemory)
        {
            AsksForEncryption = asksForEncryption,
            GetsReadyForQuery = !asksForEncryption,
        };
    }

    private SqlRequest ReadMessages()
    {
        var statements = new List<string>();
        byte type;
        do
        {
            type = ReadBytes(Protocol.TypeBytes)[0];
            NoteSql(type, ReadBody(), statements);
        } while (type is Protocol.Parse or Protocol.Bind or Protocol.Describe or Protocol.Execute or Protocol.Close);

        return new SqlRequest(string.Join('\n', statements), _request.WrittenMemory)
        {
            EndsWithSync = type is Protocol.Sync,
            GetsReadyForQuery = type is Protocol.Sync or Protocol.Query,
        };
    }

    private void NoteSql(byte type, ReadOnlySpan<byte> body, List<string> statements)
    {
        switch (type)
        {
            case Protocol.Query:
                statements.Add(TakeString(ref body));
                break;
            case Protocol.Parse:
                var name = TakeString(ref body);
                _sqlByStatementName[name] = TakeString(ref body);
                break;
            case Protocol.Bind:
                // The name of the portal comes before that of the statement.
                _ = TakeString(ref body);
                statements.Add(_sqlByStatementName.GetValueOrDefault(TakeString(ref body), ""));
                break;
        }
    }

    private Span<byte> ReadBody()
    {
        var length = BinaryPrimitives.ReadInt32BigEndian(ReadBytes(Protocol.LengthBytes));
        return ReadBytes(length - Protocol.LengthBytes);
    }

    private Span<byte> ReadBytes(int count)
    {
        var bytes = _request.GetSpan(count)[..count];
        client.ReadExactly(bytes);
        _request.Advance(count);
        return bytes;
    }
}
