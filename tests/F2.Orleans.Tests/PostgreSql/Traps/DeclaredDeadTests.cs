using F2.Orleans.Records;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>Orleans declares a silo dead that still reaches PostgreSQL, and it does not hear of that.</summary>
public sealed class DeclaredDeadTests
{
    private const string Refusal = "Orleans has declared this silo dead";

    [PostgreSqlFact]
    public async Task It_gives_its_partitions_up_and_locks_no_later_silo_out()
    {
        await using var site = await Site.CreateAsync();
        var dead = await site.StartAsync();
        var survivor = await site.StartAsync();
        await site.Cluster.UntilBalancedAsync();
        var expected = await dead.SetAllAsync("written");

        DeclareDeadUnheard(site, dead);

        await UntilOwnsAllAsync(survivor);
        Assert.Equal(expected, await survivor.ReadAllAsync());
        var error = await Assert.ThrowsAsync<F2UnavailableException>(() => dead.ReadAsync("grain"));
        Assert.Contains(Refusal, error.Message);

        await survivor.StopAsync();
        var restarted = await site.StartAsync(survivor.Directory);
        Assert.Equal(expected, await restarted.ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task It_takes_no_partition_with_the_session_that_it_opens_after_a_fence()
    {
        const string IsDismissed = "SELECT dismissed FROM f2.session WHERE id = $1";
        await using var site = await Site.CreateAsync();
        var dead = await site.StartAsync();
        var survivor = await site.StartAsync();
        await site.Cluster.UntilBalancedAsync();
        var fenced = dead.Session;
        var statements = site.Faults.Hold(call => call.From == dead);
        DeclareDeadUnheard(site, dead);
        await site.ShortenLeaseAsync(dead);
        await UntilOwnsAllAsync(survivor);
        await Gate.UntilAsync(() => site.Database.ScalarAsync<bool>(IsDismissed, fenced.Id));
        await survivor.StopAsync();

        statements.Release();

        await Gate.UntilAsync(() => dead.Session != fenced && dead.Node.Diagnosis.Refusal is not null);
        Assert.Contains(Refusal, dead.Node.Diagnosis.Refusal);
        Assert.True(await site.Database.ScalarAsync<bool>(IsDismissed, dead.Session.Id));
        Assert.Equal(0, await site.Database.CountPartitionsAsync(dead.Session.Id));
    }

    private static void DeclareDeadUnheard(Site site, TestNode node)
    {
        node.MissesDeaths = true;
        site.Faults.CutFromPeers(node);
        node.DeclareDead();
    }

    private static Task UntilOwnsAllAsync(TestNode node) =>
        Gate.UntilAsync(() => node.Session.Tenures.Count == GrainKey.PartitionCount);
}
