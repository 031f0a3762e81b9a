using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>What the mode does when nothing goes wrong but that silos come and go.</summary>
public sealed class NodeTests
{
    private static readonly string[] Grains = [.. Enumerable.Range(0, 300).Select(i => $"grain {i}")];

    [PostgreSqlFact]
    public async Task A_change_is_made_only_over_the_version_that_it_expects()
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var cluster = new NodeCluster(database.ConnectionString) { IsDirect = true };
        var node = await cluster.StartAsync();

        Assert.Equal(Stored.Absent, await node.ReadAsync("a"));
        var first = await node.WriteAsync("a", "one", expected: 0);
        Assert.True(first.Succeeded);
        Assert.Equal(first with { Succeeded = false }, await node.WriteAsync("a", "two", expected: 0));
        Assert.Equal(first with { Succeeded = false }, await node.ClearAsync("a", expected: 0));
        Assert.Equal(new Stored("one", first.Version.Value), await node.ReadAsync("a"));

        Assert.True((await node.ClearAsync("a", first.Version.Value)).Succeeded);
        Assert.False((await node.WriteAsync("a", "two", first.Version.Value)).Succeeded);
        Assert.Equal(Stored.Absent, await node.ReadAsync("a"));
    }

    [PostgreSqlFact]
    public async Task State_keeps_its_versions_through_joins_stops_and_crashes()
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var cluster = new NodeCluster(database.ConnectionString) { IsDirect = true };
        var first = await cluster.StartAsync();
        await WriteAllAsync(first, "before the joins");

        var second = await cluster.StartAsync();
        var third = await cluster.StartAsync();
        var expected = await WriteAllAsync(second, "during the joins");
        await cluster.UntilBalancedAsync();
        Assert.Equal(expected, await ReadAllAsync(third));

        expected = await WriteAllAsync(third, "before the stop");
        await first.StopAsync();
        Assert.Equal(expected, await ReadAllAsync(second));

        expected = await WriteAllAsync(second, "before the crashes");
        await Task.WhenAll(second.CrashAsync(), third.CrashAsync());
        Assert.Equal(expected, await ReadAllAsync(await cluster.StartAsync()));
    }

    [PostgreSqlFact]
    public async Task Sql_shows_each_state_once_the_rows_are_current()
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var cluster = new NodeCluster(database.ConnectionString) { IsDirect = true };
        var node = await cluster.StartAsync();
        await node.WriteAsync("large", """{"Total":150}""");
        await node.WriteAsync("small", """{"Total":50}""");
        await node.WriteAsync("cleared", """{"Total":500}""");
        await node.ClearAsync("cleared");

        await database.ExecuteAsync("SELECT f2.wait_for_rows()");

        const string Query = "SELECT grain_key FROM f2.grain_state WHERE json @@ '$.Total > 100'";
        Assert.Equal(["large"], await database.QueryAsync(Query, row => row.GetString(0)));
        var listed = await node.Node.ListAsync(type: null, CancellationToken.None).ToListAsync();
        Assert.Equal(["large", "small"], listed.Select(state => state.GrainId.Key.ToString()).Order());
    }

    [PostgreSqlTheory]
    [InlineData("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "would never see the rows change")]
    [InlineData("UPDATE f2.partition SET awaited = true WHERE number = 0", "still in embedded stores")]
    [InlineData("ALTER TABLE f2.state DROP CONSTRAINT state_pkey", "If it is being restored")]
    public async Task Waiting_in_SQL_fails_at_once_where_the_rows_cannot_become_current(string before, string reason)
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var cluster = new NodeCluster(database.ConnectionString) { IsDirect = true };
        var node = await cluster.StartAsync();
        await node.StopAsync();

        var refusal = await Assert.ThrowsAsync<PostgresException>(() =>
            database.ExecuteAsync($"{before}; SELECT f2.wait_for_rows()")
        );

        Assert.Contains(reason, refusal.Message);
    }

    private static Task<Stored[]> WriteAllAsync(TestNode node, string text)
    {
        return Task.WhenAll(Grains.Select(WriteAsync));

        async Task<Stored> WriteAsync(string grain)
        {
            var found = await node.ReadAsync(grain);
            var result = await node.WriteAsync(grain, text, found.Version);
            Assert.True(result.Succeeded);
            Assert.True(result.Version.Value > found.Version);
            return new Stored(text, result.Version.Value);
        }
    }

    private static Task<Stored[]> ReadAllAsync(TestNode node) => Task.WhenAll(Grains.Select(node.ReadAsync));
}
