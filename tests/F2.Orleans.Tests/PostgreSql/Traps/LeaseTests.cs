namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>An owner serves reads only while nobody can have taken its partitions.</summary>
public sealed class LeaseTests
{
    private const string Grain = "grain";

    [PostgreSqlFact]
    public async Task An_owner_that_is_cut_off_serves_no_stale_read_after_a_takeover()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        await owner.SetAsync(Grain, "stale");
        site.Faults.Isolate(owner);
        var taker = await site.StartAsync();
        var newer = await taker.SetAsync(Grain, "newer");

        var reading = owner.ReadAsync(Grain);
        Assert.False(owner.Serves(Grain));
        site.Faults.Heal(owner);

        Assert.Equal(newer, await reading);
    }

    [PostgreSqlFact]
    public async Task An_owner_that_is_cut_off_only_from_the_database_routes_no_stale_read_to_itself()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        await owner.SetAllAsync("stale");
        site.Faults.CutFromDatabase(owner);
        var taker = await site.StartAsync();
        await Gate.UntilAsync(() => Probes.Grains.All(taker.Serves));
        var newer = await taker.SetAllAsync("newer");

        var reading = owner.ReadAllAsync();
        site.Faults.Heal(owner);

        Assert.Equal(newer, await reading);
    }

    [PostgreSqlFact]
    public async Task The_lease_counts_from_the_first_send_of_a_renewal()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var first = await owner.SetAsync(Grain, "first");

        // The renewal commits at once, but its owner hears of that only when a taker has watched for a whole lease.
        var renewal = site.Faults.Hold(call => call.From == owner && call.CommitsWrites);
        var writing = owner.WriteAsync(Grain, "stale", first.Version);
        await (await renewal.First).Deliver();
        var nextRenewal = site.Faults.Hold(call => IsHeartbeatOf(owner, call));
        var fence = site.Faults.Hold(call => call.Calls("fence"));
        site.Faults.CutFromPeers(owner);
        var taker = await site.StartAsync();
        await fence.First;
        renewal.Release();
        Assert.True((await writing).Succeeded);

        Assert.False(owner.Serves(Grain));
        fence.Release();
        var newer = await taker.SetAsync(Grain, "newer");
        var reading = owner.ReadAsync(Grain);
        nextRenewal.Release();
        site.Faults.Heal(owner);
        Assert.Equal(newer, await reading);
    }

    [PostgreSqlFact]
    public async Task An_owner_that_renews_just_before_the_fence_is_not_fenced()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var session = owner.Session;
        site.Faults.Isolate(owner);
        var fence = site.Faults.Hold(call => call.Calls("fence"));
        await site.StartAsync();
        var lateFence = await fence.First;
        var watchedPosition = (long)lateFence.Arguments[1];
        site.Faults.Heal(owner);
        await Gate.UntilAsync(() => session.Commits.Committed.Position > watchedPosition);

        await lateFence.Deliver();

        Assert.False(await site.Database.ScalarAsync<bool>("SELECT fenced FROM f2.session WHERE id = $1", session.Id));
    }

    private static bool IsHeartbeatOf(TestNode node, StatementCall call) =>
        call.From == node && call.Calls("commit_group") && !call.CommitsWrites;
}
