using F2.TestServers;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>
/// The superuser's connection strings for the servers that all tests share. A server that no variable names is started
/// on first use, and ends with this process.
/// </summary>
internal static class SharedServers
{
    private static readonly string? GivenPostgreSql = Variable("F2_TEST_POSTGRES");
    private static readonly string? GivenPgBouncer = Variable("F2_TEST_PGBOUNCER");

    // These fields also keep the servers from the garbage collector, which would close their watchers' pipes.
    private static readonly Lazy<Task<PostgreSqlServer>> OwnPostgreSql = new(() =>
        Task.Run(() => PostgreSqlServer.CreateAsync(["max_connections = 400", "fsync = off"]))
    );
    private static readonly Lazy<Task<PgBouncer>> OwnPgBouncer = new(() =>
        Task.Run(async () => await PgBouncer.CreateAsync(await PostgreSqlAsync()))
    );

    public static async Task<string> PostgreSqlAsync() =>
        GivenPostgreSql ?? (await OwnPostgreSql.Value).ConnectionString();

    public static async Task<string> PgBouncerAsync()
    {
        if (GivenPgBouncer is null)
        {
            return (await OwnPgBouncer.Value).ConnectionString("postgres");
        }

        if (GivenPostgreSql is null)
        {
            throw new InvalidOperationException(
                "F2_TEST_PGBOUNCER is set, so set F2_TEST_POSTGRES too, to the server behind that pooler."
            );
        }

        return GivenPgBouncer;
    }

    private static string? Variable(string name) =>
        Environment.GetEnvironmentVariable(name) is { Length: > 0 } value ? value : null;
}
