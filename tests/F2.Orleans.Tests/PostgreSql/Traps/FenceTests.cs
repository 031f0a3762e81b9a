using F2.Orleans.Records;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>A statement of a frozen owner arrives during or after the takeover, and must do nothing.</summary>
public sealed class FenceTests
{
    private const string Grain = "grain";

    [PostgreSqlFact]
    public async Task A_commit_that_arrives_after_the_takeover_is_not_acknowledged()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var session = owner.Session.Id;
        var first = await owner.SetAsync(Grain, "first");
        var commit = site.Faults.Hold(call => call.From == owner && call.CommitsWrites);
        var lateWrite = owner.WriteAsync(Grain, "late", first.Version);
        await commit.First;
        site.Faults.Isolate(owner);
        var taker = await site.StartAsync();
        var newer = await taker.SetAsync(Grain, "newer");

        commit.Release();
        site.Faults.Heal(owner);

        var error = await Assert.ThrowsAsync<F2UnavailableException>(() => lateWrite);
        Assert.Contains("may or may not have been made", error.Message);
        Assert.Equal(0, await site.Database.CountGroupsAsync(session));
        Assert.Equal(newer, await owner.ReadAsync(Grain));
        await Gate.UntilAsync(() => owner.HasLogged(LogLevel.Warning, "another silo has taken its partitions"));
        Assert.False(owner.HasLogged(LogLevel.Critical, "LOST COMMITS"));
    }

    [PostgreSqlFact]
    public async Task A_commit_that_arrives_after_the_taker_read_the_journal_is_made_again_and_not_lost()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var session = owner.Session;
        var first = await owner.SetAsync(Grain, "first");
        var commit = site.Faults.Hold(call => call.From == owner && call.CommitsWrites);
        var lateWrite = owner.WriteAsync(Grain, "late", first.Version);
        await commit.First;
        var ending = site.Faults.Hold(call => call.Calls("end_session"));
        var taker = await site.StartAsync();
        await ending.First;

        commit.Release();
        await Gate.UntilAsync(() => session.Fate.IsOver || lateWrite.IsCompleted);
        Assert.False(lateWrite.IsCompleted);
        ending.Release();

        var result = await lateWrite;
        Assert.True(result.Succeeded);
        Assert.Equal(new Stored("late", result.Version.Value), await taker.ReadAsync(Grain));
    }

    [PostgreSqlTheory]
    [InlineData("newer")]
    [InlineData(null)]
    public async Task A_fold_that_arrives_during_the_takeover_undoes_no_later_write_or_clear(string? later)
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var fold = site.Faults.Hold(owner, "fold");
        await owner.SetAsync(Grain, "old");
        var lateFold = await fold.First;
        var expected = await owner.SetAsync(Grain, later);
        site.Faults.Isolate(owner);
        var ending = site.Faults.Hold(call => call.Calls("end_session"));
        var taker = await site.StartAsync();
        await ending.First;

        await lateFold.Deliver();
        ending.Release();

        Assert.Equal(expected, await taker.ReadAsync(Grain));
    }

    [PostgreSqlTheory]
    [InlineData("newer")]
    [InlineData(null)]
    public async Task A_fold_that_arrives_after_the_takeover_undoes_no_write_or_clear_of_the_new_owner(string? later)
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var fold = site.Faults.Hold(owner, "fold");
        await owner.SetAsync(Grain, "old");
        var lateFold = await fold.First;
        site.Faults.Isolate(owner);
        var taker = await site.StartAsync();
        var expected = await taker.SetAsync(Grain, later);
        await taker.StopAsync();

        await lateFold.Deliver();

        Assert.Equal(expected, await site.Database.ReadRowAsync(Grain));
    }

    [PostgreSqlFact]
    public async Task A_copy_of_an_earlier_fold_undoes_no_later_fold_of_its_own_session()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var fold = site.Faults.Hold(owner, "fold");
        await owner.SetAsync(Grain, "old");
        var copy = await fold.First;
        fold.Release();
        var newer = await owner.SetAsync(Grain, "newer");
        await site.Database.WaitForRowsAsync();

        await copy.Deliver();

        Assert.Equal(newer, await site.Database.ReadRowAsync(Grain));
    }

    [PostgreSqlTheory]
    [InlineData("end_session")]
    [InlineData("claim")]
    public async Task A_late_claim_takes_no_partition(string nextOfTaker)
    {
        await using var site = await Site.CreateAsync();
        var claim = site.Faults.Hold(call => call.From == site.Cluster.Nodes.FirstOrDefault() && call.Calls("claim"));
        var starting = site.StartWithShortLeaseAsync();
        var lateClaim = await claim.First;
        var owner = lateClaim.From;
        site.Faults.Isolate(owner);
        var next = site.Faults.Hold(call => call.From != owner && call.Calls(nextOfTaker));
        var takerStarting = site.StartAsync();
        await next.First;

        await lateClaim.Deliver();

        Assert.Equal(0, await site.Database.CountPartitionsAsync(owner.Session.Id));
        next.Release();
        var taker = await takerStarting;
        Assert.Equal(await taker.SetAllAsync("written"), await taker.ReadAllAsync());
        await owner.CrashAsync();
        await starting;
    }

    [PostgreSqlFact]
    public async Task A_late_release_frees_no_partition_during_the_takeover_or_after_it()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartWithShortLeaseAsync();
        var expected = await owner.SetAllAsync("written");
        var release = site.Faults.Hold(owner, "release");
        var leaving = owner.Node.LingerAsync(CancellationToken.None);
        var lateRelease = await release.First;
        site.Faults.Isolate(owner);
        var ending = site.Faults.Hold(call => call.Calls("end_session"));
        var taker = await site.StartAsync();
        await ending.First;

        await lateRelease.Deliver();
        Assert.Equal(GrainKey.PartitionCount, await site.Database.CountPartitionsAsync(owner.Session.Id));

        ending.Release();
        Assert.Equal(expected, await taker.ReadAllAsync());
        await lateRelease.Deliver();
        Assert.Equal(GrainKey.PartitionCount, await site.Database.CountPartitionsAsync(taker.Session.Id));
        await owner.CrashAsync();
        await leaving;
    }

    [PostgreSqlFact]
    public async Task A_copy_of_a_release_frees_no_partition_that_has_come_back()
    {
        await using var site = await Site.CreateAsync();
        var owner = await site.StartAsync();
        var release = site.Faults.Hold(owner, "release");
        var visitor = await site.StartAsync();
        var copy = await release.First;
        release.Release();
        await site.Cluster.UntilBalancedAsync();
        await visitor.StopAsync();
        await site.Cluster.UntilBalancedAsync();

        await copy.Deliver();

        Assert.Equal(GrainKey.PartitionCount, await site.Database.CountPartitionsAsync(owner.Session.Id));
    }
}
