namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>Each step of a takeover can be repeated, by anyone, after a crash.</summary>
public sealed class TakeoverTests
{
    [PostgreSqlTheory]
    [InlineData("fence")]
    [InlineData("unfolded_groups")]
    [InlineData("fold_for")]
    [InlineData("end_session")]
    [InlineData("claim")]
    public async Task A_takeover_that_is_interrupted_after_any_statement_is_finished_by_another_silo(string function)
    {
        await using var site = await Site.CreateAsync();
        var expected = await CrashWithUnfoldedWritesAsync(site);
        var held = site.Faults.Hold(call => IsOfFirstTaker(site, call) && call.Calls(function));
        var starting = site.StartAsync();
        var last = await held.First;
        await last.Deliver();
        await site.CrashAsync(last.From);
        await starting;

        var finisher = await site.StartAsync();

        Assert.Equal(expected, await finisher.ReadAllAsync());
        var later = await finisher.SetAllAsync("later");
        Assert.All(later, stored => Assert.True(stored.Version > expected.Max(earlier => earlier.Version)));
    }

    [PostgreSqlFact]
    public async Task A_taker_that_wakes_after_another_has_finished_changes_nothing()
    {
        await using var site = await Site.CreateAsync();
        var expected = await CrashWithUnfoldedWritesAsync(site);
        var fold = site.Faults.Hold(call => IsOfFirstTaker(site, call) && call.Calls("fold_for"));
        var slow = await site.StartAsync();
        var lateFold = await fold.First;
        var finisher = await site.StartAsync();
        Assert.Equal(expected, await finisher.ReadAllAsync());
        var later = await finisher.SetAllAsync("later");
        await finisher.StopAsync();

        // The slow node may have claimed some partitions meanwhile, and a stop folds only the finisher's.
        await site.Database.WaitForRowsAsync();

        await lateFold.Deliver();
        fold.Release();

        Assert.Equal(later, await slow.ReadAllAsync());
        Assert.Equal(later[0], await site.Database.ReadRowAsync(Probes.Grains[0]));
    }

    private static bool IsOfFirstTaker(Site site, StatementCall call) =>
        call.From == site.Cluster.Nodes.ElementAtOrDefault(1);

    /// <summary>Leaves rows, and in the journal a newer write or a clear of each.</summary>
    private static async Task<Stored[]> CrashWithUnfoldedWritesAsync(Site site)
    {
        var owner = await site.StartWithShortLeaseAsync();
        await owner.SetAllAsync("folded");
        await site.Database.WaitForRowsAsync();
        site.Faults.Hold(owner, "fold");
        var expected = await owner.SetAllAsync("in the journal");
        expected[0] = await owner.SetAsync(Probes.Grains[0], text: null);
        await site.CrashAsync(owner);
        return expected;
    }
}
