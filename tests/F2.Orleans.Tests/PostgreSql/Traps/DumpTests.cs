using Npgsql;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>pg_dump runs while silos write.</summary>
public sealed class DumpTests
{
    [PostgreSqlTheory]
    [InlineData("fold")]
    [InlineData("trim_journal")]
    public async Task A_slow_dump_delays_no_write_and_restores_with_the_groups_that_were_dropped_meanwhile(
        string dumpStartsBefore
    )
    {
        await using var site = await DumpServer.CreateSiteAsync();
        var node = await site.StartWithShortLeaseAsync();
        await node.SetAllAsync("folded");
        await site.Database.WaitForRowsAsync();
        var step = site.Faults.Hold(node, dumpStartsBefore);
        var expected = await node.SetAllAsync("in the journal");
        expected[0] = await node.SetAsync(Probes.Grains[0], text: null);
        await step.First;
        Assert.NotEqual(0, await site.Database.CountGroupsAsync(node.Session.Id));

        // pg_dump takes its snapshot, locks the provider's tables, and then waits for this newer one.
        await site.Database.ExecuteAsync("CREATE TABLE obstacle ()");
        await using var blocker = await LockObstacleAsync(site.Database);
        var dumping = site.Database.DumpAsync();
        await UntilDumpWaitsAsync(site.Database);
        step.Release();
        await node.SetAllAsync("after the snapshot");
        await site.Database.WaitForRowsAsync();
        Assert.Equal(0, await site.Database.CountGroupsAsync(node.Session.Id));
        Assert.False(dumping.IsCompleted);
        await blocker.CloseAsync();

        Assert.Equal(expected, await ReadAllFromAsync(await dumping));
    }

    [PostgreSqlTheory]
    [InlineData("fold_for")]
    [InlineData("end_session")]
    public async Task A_dump_from_the_middle_of_a_takeover_restores_with_every_write(string dumpStartsBefore)
    {
        await using var site = await DumpServer.CreateSiteAsync();
        var owner = await site.StartAsync();
        site.Faults.Hold(owner, "fold");
        var expected = await owner.SetAllAsync("in the journal");
        await site.CrashAsync(owner);
        var step = site.Faults.Hold(call => call.Calls(dumpStartsBefore));
        await site.StartAsync();
        await step.First;

        var dump = await site.Database.DumpAsync();

        Assert.Equal(expected, await ReadAllFromAsync(dump));
    }

    private static async Task<NpgsqlConnection> LockObstacleAsync(TestDatabase database)
    {
        var connection = new NpgsqlConnection($"{database.ConnectionString};Pooling=false");
        await connection.OpenAsync();
        await using var command = new NpgsqlCommand("BEGIN; LOCK TABLE obstacle", connection);
        await command.ExecuteNonQueryAsync();
        return connection;
    }

    private static Task UntilDumpWaitsAsync(TestDatabase database)
    {
        const string HoldsJournalAndWaits = """
            SELECT count(*) > 0 FROM pg_locks held JOIN pg_locks wanted USING (pid)
            WHERE held.relation = 'f2.journal'::regclass AND held.granted
                AND wanted.relation = 'obstacle'::regclass AND NOT wanted.granted
            """;
        return Gate.UntilAsync(() => database.ScalarAsync<bool>(HoldsJournalAndWaits));
    }

    private static async Task<Stored[]> ReadAllFromAsync(string dump)
    {
        await using var restored = await DumpServer.CreateSiteAsync();
        await restored.Database.RestoreAsync(dump);

        // The sessions in the dump are of silos that never used this database.
        await restored.Database.ExecuteAsync("UPDATE f2.session SET lease_ms = 100");
        var node = await restored.StartAsync();
        return await node.ReadAllAsync();
    }
}
