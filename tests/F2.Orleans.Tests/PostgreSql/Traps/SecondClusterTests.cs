using F2.Orleans.Records;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>Two Orleans clusters, which cannot call each other, are given the same dataset.</summary>
public sealed class SecondClusterTests
{
    private const string Advice = "If they are another Orleans cluster";

    private static readonly TimeSpan Lease = TimeSpan.FromSeconds(3);

    [PostgreSqlFact]
    public async Task A_second_cluster_takes_nothing_and_says_so_until_the_first_has_stopped()
    {
        await using var site = await Site.CreateAsync();
        site.Cluster.Lease = Lease;
        await using var second = new NodeCluster(site.Database.ConnectionString) { Lease = Lease };
        var incumbent = await site.StartAsync();
        var session = incumbent.Session;
        var newcomer = await second.StartAsync();
        var impatient = await second.StartAsync(configure: options => options.OwnerWaitTimeout = 1.5 * Lease);

        var error = await Assert.ThrowsAsync<F2UnavailableException>(() => impatient.WriteAsync("grain", "refused"));

        Assert.Contains(Advice, error.Message);
        Assert.EndsWith("Nothing was changed.", error.Message);
        Assert.Equal(GrainKey.PartitionCount, await site.Database.CountPartitionsAsync(session.Id));
        var expected = await incumbent.SetAllAsync("by the first");
        await incumbent.StopAsync();
        Assert.Equal(expected, await newcomer.ReadAllAsync());
        Assert.Equal(Stored.Absent, await newcomer.ReadAsync("grain"));
    }

    [PostgreSqlFact]
    public async Task A_second_cluster_takes_no_partition_that_is_free_between_two_silos_of_the_first()
    {
        await using var site = await Site.CreateAsync();
        await using var second = new NodeCluster(site.Database.ConnectionString);
        var leaver = await site.StartAsync();
        var stayer = await site.StartAsync();
        await site.Cluster.UntilBalancedAsync();
        var expected = await stayer.SetAllAsync("by the first");
        var newcomer = await second.StartAsync();
        var claim = site.Faults.Hold(stayer, "claim");

        await leaver.StopAsync();
        await Gate.UntilAsync(() => newcomer.Node.Observer.View.Partitions.Any(row => row.Owner is null));
        await newcomer.UntilRenewedAsync(times: 3);

        Assert.Equal(0, await site.Database.CountPartitionsAsync(newcomer.Session.Id));
        claim.Release();
        Assert.Equal(expected, await stayer.ReadAllAsync());
    }

    [PostgreSqlFact]
    public async Task A_second_cluster_takes_over_with_every_write_when_the_first_has_crashed()
    {
        await using var site = await Site.CreateAsync();
        await using var second = new NodeCluster(site.Database.ConnectionString);
        var incumbent = await site.StartAsync();
        var newcomer = await second.StartAsync();
        site.Faults.Hold(incumbent, "fold");
        var expected = await incumbent.SetAllAsync("by the first");

        await site.CrashAsync(incumbent);

        Assert.Equal(expected, await newcomer.ReadAllAsync());
    }
}
