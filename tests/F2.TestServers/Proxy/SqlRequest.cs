namespace F2.TestServers;

/// <summary>What a client sends before it waits for a reply, such as one command or one batch.</summary>
/// <param name="Sql">The statements that it runs, one to a line, even if an earlier request prepared them.</param>
/// <param name="Bytes">Its messages, with their parameters. They are valid only during the call that gets them.</param>
public readonly record struct SqlRequest(string Sql, ReadOnlyMemory<byte> Bytes)
{
    internal bool EndsWithSync { get; init; }

    /// <summary>Whether the server ends its reply with a ReadyForQuery message.</summary>
    internal bool GetsReadyForQuery { get; init; }

    internal bool AsksForEncryption { get; init; }
}
