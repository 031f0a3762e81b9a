namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>What a silo has kept of a partition counts only if nobody else can have written there since.</summary>
public sealed class GenerationTests
{
    [PostgreSqlFact]
    public async Task A_partition_that_comes_back_shows_what_was_written_while_it_was_away()
    {
        await using var site = await Site.CreateAsync();
        var home = await site.StartAsync();
        await home.SetAllAsync("at home");
        var visitor = await site.StartAsync();
        await site.Cluster.UntilBalancedAsync();
        var expected = await visitor.SetAllAsync("away");

        await visitor.StopAsync();

        Assert.Equal(expected, await home.ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task A_clean_stop_keeps_the_cache_if_nobody_has_owned_the_partitions_since()
    {
        await using var site = await Site.CreateAsync();
        var node = await site.StartAsync();
        var expected = await node.SetAllAsync("cached");
        await node.StopAsync();
        await site.Database.MarkRowsAsync();

        var restarted = await site.StartAsync(node.Directory);

        Assert.Equal(expected, await restarted.ReadAllAsync());
    }

    [PostgreSqlTheory]
    [InlineData("cached", "newer")]
    [InlineData("cached", null)]
    [InlineData(null, "newer")]
    public async Task A_clean_stop_keeps_nothing_of_partitions_that_another_silo_has_owned_since(
        string? before,
        string? since
    )
    {
        await using var site = await Site.CreateAsync();
        var node = await site.StartAsync();
        await node.SetAllAsync(before);
        await node.StopAsync();
        var other = await site.StartAsync();
        var expected = await other.SetAllAsync(since);
        await other.StopAsync();

        var restarted = await site.StartAsync(node.Directory);

        Assert.Equal(expected, await restarted.ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task A_crash_keeps_no_cache_not_even_that_of_an_earlier_clean_stop()
    {
        await using var site = await Site.CreateAsync();
        var first = await site.StartAsync();
        await first.SetAllAsync("cached");
        await first.StopAsync();
        var second = await site.StartAsync(first.Directory);
        await site.CrashAsync(second);
        await site.Database.MarkRowsAsync();

        var third = await site.StartAsync(first.Directory);

        Assert.All(await third.ReadAllAsync(), found => Assert.Equal(Probes.RowMark, found.Text));
    }

    [PostgreSqlTheory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_takeover_replays_no_entry_of_a_partition_that_was_released_since(bool comesBack)
    {
        await using var site = await Site.CreateAsync();
        site.Faults.Link = DeliverWithoutTrimming;
        var home = await site.StartAsync();
        var expected = await home.SetAllAsync("earlier");
        var visitor = await site.StartAsync();
        await site.Cluster.UntilBalancedAsync();
        var moved = Array.FindIndex(Probes.Grains, visitor.Serves);
        var grain = Probes.Grains[moved];
        expected[moved] = await visitor.SetAsync(grain, "later");
        if (comesBack)
        {
            await visitor.StopAsync();
            await site.Cluster.UntilBalancedAsync();
        }
        else
        {
            await Gate.UntilAsync(async () => await site.Database.ReadRowAsync(grain) == expected[moved]);
        }

        Assert.NotEqual(0, await site.Database.CountGroupsAsync(home.Session.Id));
        await site.CrashAsync(home);

        var taker = comesBack ? await site.StartAsync() : visitor;
        Assert.Equal(expected, await taker.ReadAllAsync());
        Assert.Equal(expected[moved], await site.Database.ReadRowAsync(grain));
    }

    /// <summary>Leaves every group in the journal, as if all of the test came between two trims.</summary>
    private static Task DeliverWithoutTrimming(StatementCall call)
    {
        if (call.Calls("trim_journal"))
        {
            call.Arguments[^1] = 0L;
        }

        return call.Deliver();
    }
}
