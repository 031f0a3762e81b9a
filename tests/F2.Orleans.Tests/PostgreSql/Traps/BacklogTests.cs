using F2.TestServers;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>What is written and not yet folded is bounded, and so is the table that holds it.</summary>
public sealed class BacklogTests
{
    private const int ValueBytes = 256 << 10;

    // An eighth of the memory budget of the tests' nodes.
    private const int MaxBacklogBytes = 2 << 20;

    private static readonly string Value = new('x', ValueBytes);

    [PostgreSqlFact]
    public async Task Writers_wait_at_the_bound_until_a_fold_makes_room_and_readers_do_not()
    {
        const int WritesThatFit = MaxBacklogBytes / ValueBytes;
        await using var site = await Site.CreateAsync();
        var node = await site.StartWithShortLeaseAsync();
        var fold = site.Faults.Hold(node, "fold");
        var grains = Probes.Grains[..(3 * WritesThatFit)];

        var writes = Array.ConvertAll(grains, grain => node.WriteAsync(grain, Value));
        await Gate.UntilAsync(() => writes.Count(write => write.IsCompleted) >= WritesThatFit);
        await node.UntilRenewedAsync(times: 5);

        Assert.Equal(WritesThatFit, writes.Count(write => write.IsCompleted));
        Assert.Equal(Stored.Absent, await node.ReadAsync("another grain"));
        fold.Release();
        Assert.All(await Task.WhenAll(writes), result => Assert.True(result.Succeeded));
    }

    [PostgreSqlFact]
    public async Task The_journal_table_stays_far_smaller_than_what_went_through_it()
    {
        const int WrittenBytes = 320 << 20;

        // A transaction of another test could keep a vacuum from removing rows, and autovacuum could hide a lack of it.
        await using var server = await PostgreSqlServer.CreateAsync(["fsync = off", "autovacuum = off"]);
        await using var site = new Site(await TestDatabase.CreateAsync(server), isDirect: true);
        var node = await site.StartAsync();

        for (var written = 0; written < WrittenBytes; written += ValueBytes)
        {
            Assert.True((await node.WriteAsync("grain", Value)).Succeeded);
        }

        // The table is never truncated, so this is also the most that it has had.
        var size = await site.Database.ScalarAsync<long>("SELECT pg_total_relation_size('f2.journal')");
        Assert.InRange(size, 0, WrittenBytes / 2);
    }
}
