namespace F2.TestServers;

/// <summary>
/// The little that the proxy knows of PostgreSQL's protocol. A message is a type byte, a big-endian length that counts
/// itself, and a body. The messages that open a connection have no type byte.
/// </summary>
internal static class Protocol
{
    public const int TypeBytes = 1;
    public const int LengthBytes = 4;
    public const int HeaderBytes = TypeBytes + LengthBytes;

    public const byte Bind = (byte)'B';
    public const byte Close = (byte)'C';
    public const byte Describe = (byte)'D';
    public const byte Execute = (byte)'E';
    public const byte Parse = (byte)'P';
    public const byte Query = (byte)'Q';
    public const byte Sync = (byte)'S';
    public const byte ReadyForQuery = (byte)'Z';

    public const int SslRequestCode = 80_877_103;
    public const int GssRequestCode = 80_877_104;

    public static ReadOnlySpan<byte> NoEncryption => "N"u8;
}
