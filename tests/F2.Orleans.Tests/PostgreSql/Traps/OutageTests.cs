namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>PostgreSQL commits nothing for several leases, and then comes back with all that it had.</summary>
[Collection(ReplicatedServer.Collection)]
public sealed class OutageTests(ReplicatedServer servers)
{
    private const string NotMade = "Nothing was changed.";
    private const string InDoubt = "The change may or may not have been made";

    private static readonly TimeSpan Lease = TimeSpan.FromSeconds(3);

    [PostgreSqlFact]
    public Task A_server_that_is_killed_and_restarted_costs_no_session_and_no_cache() =>
        SurviveAsync(begin: () => servers.Primary.KillAsync(), end: () => servers.Primary.StartAsync());

    [PostgreSqlFact]
    public Task A_server_that_is_frozen_costs_no_session_and_no_cache() =>
        SurviveAsync(begin: () => Task.Run(servers.Primary.Freeze), end: () => Task.Run(servers.Primary.Thaw));

    /// <summary>Silos can then still read, and see each other stand still.</summary>
    [PostgreSqlFact]
    public Task A_standby_that_is_away_costs_no_session_and_no_cache() =>
        SurviveAsync(begin: () => Task.Run(servers.Standby.Freeze), end: () => Task.Run(servers.Standby.Thaw));

    [PostgreSqlFact]
    public async Task A_write_that_was_sent_fails_as_in_doubt_and_a_later_read_settles_it()
    {
        await using var site = await Site.CreateAsync();
        site.Cluster.Lease = Site.EndlessLease;
        site.Cluster.OwnerWaitTimeout = TimeSpan.FromSeconds(2);
        var node = await site.StartAsync();
        await Gate.UntilAsync(() => node.Serves("grain"));
        var commit = site.Faults.Hold(call => call.CommitsWrites);

        var error = await Assert.ThrowsAsync<F2UnavailableException>(() => node.WriteAsync("grain", "in doubt"));

        Assert.Contains(InDoubt, error.Message);
        var reading = node.ReadAsync("grain");
        Assert.False(reading.IsCompleted);
        commit.Release();
        Assert.Equal("in doubt", (await reading).Text);
    }

    private static async Task<string> FailureOfAsync(Task call) =>
        (await Assert.ThrowsAsync<F2UnavailableException>(() => call)).Message;

    private async Task SurviveAsync(Func<Task> begin, Func<Task> end)
    {
        await using var site = await servers.CreateSiteAsync();
        site.Cluster.Lease = Lease;
        site.Cluster.OwnerWaitTimeout = 2 * Lease;
        TestNode[] nodes = [await site.StartAsync(), await site.StartAsync()];
        await site.Cluster.UntilBalancedAsync();
        var sessions = Array.ConvertAll(nodes, node => node.Session);
        var expected = await nodes[0].SetAllAsync("cached");
        await site.Database.MarkRowsAsync();
        string earlyFailure;

        await begin();
        try
        {
            var early = nodes[0].WriteAsync("early", "written");
            await Gate.UntilAsync(() => !sessions.Any(session => session.Lease.IsHeld));
            var late = nodes[0].WriteAsync(Probes.Grains[0], "refused", expected[0].Version);
            var read = nodes[1].ReadAsync(Probes.Grains[0]);

            earlyFailure = await FailureOfAsync(early);
            Assert.EndsWith(NotMade, await FailureOfAsync(late));
            Assert.Contains(site.Database.Name, await FailureOfAsync(read));
        }
        finally
        {
            await end();
        }

        await Task.WhenAll(nodes.Select(node => node.UntilRenewedAsync(times: 3)));
        Assert.Equal(sessions, nodes.Select(node => node.Session));
        Assert.Equal(0, await site.Database.ScalarAsync<long>("SELECT count(*) FROM f2.session WHERE fenced"));
        Assert.Equal(expected, await nodes[1].ReadAllAsync());

        // On a slow machine, the lease may have ended before the early write.
        var wasMade = await nodes[1].ReadAsync("early") != Stored.Absent;
        Assert.Contains(wasMade ? InDoubt : NotMade, earlyFailure);
    }
}
