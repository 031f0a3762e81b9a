using F2.TestServers;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>
/// A silo freezes while it sends a statement. The server has run it, and keeps its locks until the rest comes.
/// </summary>
public sealed class HeldLockTests
{
    private const string Grain = "grain";
    private const string BrokeLock = "met a lock";

    [PostgreSqlFact]
    public async Task A_taker_gets_past_the_lock_of_a_commit()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        using var proxy = new TcpProxy(site.Database.ConnectionString);
        var owner = await StartPatientAsync(site, proxy);
        var acknowledged = await owner.SetAsync(Grain, "acknowledged");
        await site.ShortenLeaseAsync(owner);
        var commit = proxy.HoldBeforeSync(request => request.Commits("never committed"));
        var writing = owner.WriteAsync(Grain, "never committed", acknowledged.Version);

        var taker = await FreezeAndStartTakerAsync(site, proxy, commit);

        Assert.Equal(acknowledged, await taker.ReadAsync(Grain));
        Assert.True(taker.HasLogged(LogLevel.Warning, BrokeLock));
        await owner.CrashAsync();
        await Assert.ThrowsAsync<F2UnavailableException>(() => writing);
    }

    [PostgreSqlFact]
    public async Task A_taker_gets_past_the_locks_of_a_fold()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        using var proxy = new TcpProxy(site.Database.ConnectionString);
        var owner = await StartPatientAsync(site, proxy);
        await site.ShortenLeaseAsync(owner);
        var fold = proxy.HoldBeforeSync(request => request.Calls("fold"));
        var expected = await owner.SetAllAsync("acknowledged");

        var taker = await FreezeAndStartTakerAsync(site, proxy, fold);

        Assert.Equal(expected, await taker.ReadAllAsync());
        Assert.True(taker.HasLogged(LogLevel.Warning, BrokeLock));
    }

    [PostgreSqlFact]
    public async Task A_taker_gets_past_the_locks_of_a_claim()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        using var proxy = new TcpProxy(site.Database.ConnectionString);
        var claim = proxy.HoldBeforeSync(request => request.Calls("claim"));
        var starting = StartPatientAsync(site, proxy);
        await claim.Reached;
        var owner = site.Cluster.Nodes.Single();
        await site.ShortenLeaseAsync(owner);

        var taker = await FreezeAndStartTakerAsync(site, proxy, claim);

        Assert.Equal(await taker.SetAllAsync("written"), await taker.ReadAllAsync());
        Assert.True(taker.HasLogged(LogLevel.Warning, BrokeLock));
        proxy.Cut();
        proxy.Heal();
        await owner.CrashAsync();
        await starting;
    }

    [PostgreSqlFact]
    public async Task An_owner_gets_past_the_lock_that_its_own_lost_connection_holds()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        using var proxy = new TcpProxy(site.Database.ConnectionString);
        var owner = await site.StartWithShortLeaseAsync(configure: options =>
            options.ConnectionString = proxy.ConnectionString
        );
        var session = owner.Session;
        var commit = proxy.HoldBeforeSync(request => request.Commits("sent twice"));

        var written = await owner.SetAsync(Grain, "sent twice");

        await commit.Reached;
        await site.Database.WaitForRowsAsync();
        Assert.Equal(written, await site.Database.ReadRowAsync(Grain));
        Assert.Same(session, owner.Session);
    }

    [PostgreSqlFact]
    public async Task Commits_go_on_while_a_fold_holds_its_locks()
    {
        await using var site = await Site.CreateAsync(isDirect: true);
        using var proxy = new TcpProxy(site.Database.ConnectionString);
        var owner = await StartPatientAsync(site, proxy);
        var fold = proxy.HoldBeforeSync(request => request.Calls("fold"));
        await owner.SetAllAsync("in the fold");
        await site.Database.UntilHeldAsync(fold);

        var expected = await owner.SetAllAsync("beside the fold");

        Assert.Equal(expected, await owner.ReadAllAsync());
        Assert.False(owner.HasLogged(LogLevel.Warning, BrokeLock));
        await site.Database.UntilHeldAsync(fold);
        fold.Release();
        await site.Database.WaitForRowsAsync();
        Assert.Equal(expected[0], await site.Database.ReadRowAsync(Probes.Grains[0]));
    }

    /// <summary>Starts a node that gives up no statement, and so never breaks its own locks.</summary>
    private static Task<TestNode> StartPatientAsync(Site site, TcpProxy proxy) =>
        site.StartAsync(configure: options =>
        {
            options.ConnectionString = proxy.ConnectionString;
            options.LeaseDuration = Site.EndlessLease;
        });

    private static async Task<TestNode> FreezeAndStartTakerAsync(Site site, TcpProxy proxy, Interception held)
    {
        await site.Database.UntilHeldAsync(held);
        proxy.Blackhole();
        site.Faults.CutFromPeers(site.Cluster.Nodes.Single());
        return await site.StartAsync();
    }
}
