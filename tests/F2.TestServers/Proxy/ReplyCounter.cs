using System.Buffers.Binary;

namespace F2.TestServers;

/// <summary>Counts a server's finished replies, in bytes that may be split anywhere.</summary>
internal sealed class ReplyCounter
{
    private readonly byte[] _header = new byte[Protocol.HeaderBytes];
    private int _headerBytesSeen;
    private int _bodyBytesLeft;

    public long Count { get; private set; }

    public void Scan(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            if (_bodyBytesLeft > 0)
            {
                var skipped = Math.Min(_bodyBytesLeft, bytes.Length);
                _bodyBytesLeft -= skipped;
                bytes = bytes[skipped..];
                continue;
            }

            _header[_headerBytesSeen++] = bytes[0];
            bytes = bytes[1..];
            if (_headerBytesSeen == Protocol.HeaderBytes)
            {
                StartBody();
            }
        }
    }

    private void StartBody()
    {
        _headerBytesSeen = 0;
        _bodyBytesLeft = BinaryPrimitives.ReadInt32BigEndian(_header.AsSpan(Protocol.TypeBytes)) - Protocol.LengthBytes;
        if (_header[0] == Protocol.ReadyForQuery)
        {
            Count++;
        }
    }
}
