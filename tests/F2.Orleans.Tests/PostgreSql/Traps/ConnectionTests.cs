using System.Collections.Concurrent;
using System.Net;
using F2.Orleans.PostgreSql;
using F2.TestServers;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>The provider expects nothing of a connection, and leaves nothing on it.</summary>
public sealed class ConnectionTests
{
    [PgBouncerFact]
    public async Task Everything_works_through_a_pooler_that_changes_the_connection_at_each_transaction()
    {
        var database = await TestDatabase.CreateAsync();
        await using var site = new Site(database, await database.PgBouncerConnectionStringAsync(), isDirect: true);

        await Journey.RunAsync(site);
    }

    [PgBouncerFact]
    public async Task Three_silos_can_share_one_connection_of_a_pooler_and_leave_nothing_on_it()
    {
        const string Leftovers = """
            SELECT name FROM pg_settings WHERE source = 'session' AND name <> ALL ('{application_name,client_encoding}')
            UNION ALL SELECT name FROM pg_prepared_statements
            UNION ALL SELECT pg_listening_channels()
            UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
            """;
        var database = await TestDatabase.CreateAsync();
        await using var pooler = await PgBouncer.CreateAsync(database.ConnectionString, poolSize: 1);
        var pooled = pooler.ConnectionString(database.Name);
        await using var site = new Site(database, pooled, isDirect: true);

        await Journey.RunAsync(site);

        Assert.Empty(await Sql.QueryAsync(pooled, Leftovers, row => row.GetString(0)));
    }

    [PostgreSqlFact]
    public async Task No_transaction_spans_two_round_trips()
    {
        var database = await TestDatabase.CreateAsync();
        await database.ExecuteAsync(F2PostgreSqlSchema.CreateScript());
        using var proxy = new TcpProxy(database.ConnectionString);
        await using var site = new Site(database, proxy.ConnectionString, isDirect: true);
        var requests = new ConcurrentDictionary<string, bool>();
        proxy.DropReply(RecordAndPass);

        await Journey.RunAsync(site);

        Assert.Contains(requests.Keys, sql => sql.Contains("end_session", StringComparison.Ordinal));
        Assert.All(requests.Keys, sql => Assert.DoesNotMatch(@"(?i)\A\s*(BEGIN|START)\b", sql));

        bool RecordAndPass(SqlRequest request)
        {
            requests.TryAdd(request.Sql, true);
            return false;
        }
    }

    [PostgreSqlFact]
    public async Task Everything_works_where_repeatable_read_is_the_default()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        await SetDefaultIsolationAsync(site.Database, "DATABASE", "repeatable read");

        await Journey.RunAsync(site);

        var node = await site.StartWithShortLeaseAsync();
        var written = await node.SetAsync("grain", "written");
        await node.Node.Rows.WaitUntilCurrentAsync(CancellationToken.None);
        Assert.Equal(written, await site.Database.ReadRowAsync("grain"));
    }

    [PostgreSqlFact]
    public async Task Where_serializable_is_the_default_a_silo_names_the_setting_that_makes_it_work()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        await SetDefaultIsolationAsync(site.Database, "DATABASE", "serializable");

        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() => site.StartAsync());

        Assert.Contains("ALTER ROLE name SET default_transaction_isolation = 'read committed'", refusal.Message);
        await SetDefaultIsolationAsync(site.Database, "ROLE CURRENT_USER IN DATABASE", "read committed");
        var node = await site.StartAsync();
        Assert.Equal(await node.SetAllAsync("written"), await node.ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task Silos_reach_the_second_host_of_a_connection_string_when_the_first_has_gone_silent()
    {
        var database = await TestDatabase.CreateAsync();
        using var first = new TcpProxy(database.ConnectionString);
        using var second = new TcpProxy(database.ConnectionString);
        var bothHosts = new NpgsqlConnectionStringBuilder(first.ConnectionString)
        {
            Host = $"{IPAddress.Loopback}:{first.Port},{IPAddress.Loopback}:{second.Port}",
        };
        await using var site = new Site(database, bothHosts.ConnectionString, isDirect: true);
        site.Cluster.Lease = TimeSpan.FromSeconds(3);
        var node = await site.StartAsync();
        await node.SetAllAsync("through the first");

        first.Blackhole();

        var expected = await node.SetAllAsync("through the second");
        await node.StopAsync();
        Assert.Equal(expected, await (await site.StartAsync()).ReadAllAsync());
    }

    private static Task<int> SetDefaultIsolationAsync(TestDatabase database, string scope, string level) =>
        database.ExecuteAsync($"ALTER {scope} {database.Name} SET default_transaction_isolation = '{level}'");
}
