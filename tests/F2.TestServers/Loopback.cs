using Npgsql;

namespace F2.TestServers;

internal static class Loopback
{
    public const string Host = "127.0.0.1";

    /// <summary>The same connection string, but to a port of this machine and without encryption.</summary>
    public static string Redirect(string connectionString, int port) =>
        new NpgsqlConnectionStringBuilder(connectionString)
        {
            Host = Host,
            Port = port,
            SslMode = SslMode.Disable,
            GssEncryptionMode = GssEncryptionMode.Disable,
        }.ConnectionString;
}
