namespace F2.TestServers;

/// <summary>Restores a dump piece by piece, so that a test can stop where a long restore only passes.</summary>
public static class PartialRestore
{
    /// <param name="server">The server.</param>
    /// <param name="dump">The path of the dump.</param>
    /// <param name="database">A database that lacks this part.</param>
    /// <param name="part">Options of pg_restore that choose the part, such as <c>--section=pre-data</c>.</param>
    public static Task RestorePartAsync(
        this PostgreSqlServer server,
        string dump,
        string database,
        params string[] part
    )
    {
        string[] target = [$"--host={Loopback.Host}", $"--port={server.Port}", "--username=postgres"];
        return Programs.RunAsync([Programs.PostgreSql("pg_restore"), .. target, $"--dbname={database}", .. part, dump]);
    }
}
