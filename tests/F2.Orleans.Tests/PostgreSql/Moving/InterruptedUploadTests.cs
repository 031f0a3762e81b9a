using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.PostgreSql.Moving;

/// <summary>Uploads that crash, and stores that run embedded again before the next try.</summary>
public sealed class InterruptedUploadTests
{
    [PostgreSqlTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_crash_at_any_statement_loses_nothing_even_if_all_statements_arrive_again(bool isDelivered)
    {
        await using var rig = await MoveRig.CreateAsync();
        var (original, states) = await rig.CreateLargeStoreAsync();
        var hasReachedEnd = false;
        for (var fatal = 0; !hasReachedEnd; fatal++)
        {
            rig.Schema = $"crash_{fatal}";
            var directory = rig.Copy(original);

            var sent = await rig.CrashAtAsync(directory, (_, index) => index == fatal, isDelivered);

            hasReachedEnd = sent[^1].IsCallOf("finish_upload");
            Assert.Equal(hasReachedEnd, MoveRig.IsMarked(directory));
            var node = await rig.StartAsync(directory);
            Assert.Equal(states, await MoveRig.ReadAllAsync(node));

            await node.WriteAsync("10", "later");
            await node.ClearAsync("11");
            await node.StopAsync();
            var before = await rig.DescribeDatabaseAsync();
            await DeliverAsync(sent);
            Assert.Equal(before, await rig.DescribeDatabaseAsync());
        }
    }

    [PostgreSqlFact]
    public async Task Statements_that_are_repeated_or_late_during_an_upload_do_no_harm()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directory, states) = await rig.CreateLargeStoreAsync();
        var sent = await rig.CrashAtAsync(directory, (call, _) => call.IsCallOf("upload_rows"));
        sent.RemoveAt(sent.Count - 1);
        rig.Cluster.Link = async call =>
        {
            await call.Deliver();
            if (call.Sql.Contains("upload", StringComparison.Ordinal))
            {
                sent.Add(call);
                await DeliverAsync(sent);
            }
        };

        Assert.Equal(states, await MoveRig.ReadAllAsync(await rig.StartAsync(directory)));
    }

    [PostgreSqlFact]
    public async Task An_unchanged_store_resumes_after_the_rows_that_it_has_sent()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directory, states) = await rig.CreateLargeStoreAsync();
        await rig.CrashAtAsync(directory, (call, _) => call.IsCallOf("upload_rows"), isDelivered: true);
        var rows = await rig.Database.ScalarAsync<long>("SELECT count(*) FROM f2.state");
        var firstTry = await rig.Database.ScalarAsync<DateTime>("SELECT max(written_at) FROM f2.state");
        Assert.InRange(rows, 1, MoveRig.Keys - 1);
        Assert.Equal(GrainKey.PartitionCount, await rig.CountAwaitedAsync());

        var node = await rig.StartAsync(directory);

        const string Kept = "SELECT count(*) FROM f2.state WHERE written_at <= $1";
        Assert.Equal(rows, await rig.Database.ScalarAsync<long>(Kept, firstTry));
        Assert.Equal(states, await MoveRig.ReadAllAsync(node));
    }

    [PostgreSqlFact]
    public async Task A_store_that_has_run_embedded_since_starts_over_and_its_older_copy_is_refused()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (old, _) = await rig.CreateLargeStoreAsync();
        var sent = await rig.CrashAtAsync(old, (call, _) => call.IsCallOf("upload_rows"), isDelivered: true);

        await using var embedded = new SimulatedCluster();
        var again = await embedded.StartAsync(SimulatedDisk.Load(old), initialSiloCount: 1);
        await Task.WhenAll(Enumerable.Range(0, MoveRig.Keys).Select(key => ChangeAsync(again, key)));
        var states = await MoveRig.ReadAllAsync(again);
        var current = (await rig.CrashAsync(again))[0];

        await rig.CrashAtAsync(current, (call, _) => call.IsCallOf("finish_upload"));
        await DeliverAsync(sent);
        await rig.AssertRefusedAsync(old, "came from another embedded dataset");

        Assert.Equal(states, await MoveRig.ReadAllAsync(await rig.StartAsync(current)));
    }

    [PostgreSqlFact]
    public async Task An_older_copy_does_not_displace_the_upload_of_a_marked_directory()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (old, _) = await rig.CreateClusterAsync(stores: 1);
        await using var embedded = new SimulatedCluster();
        var again = await embedded.StartAsync(SimulatedDisk.Load(old[0]), initialSiloCount: 1);
        var current = await rig.CrashAsync(again);

        await rig.CrashAtAsync(current[0], (call, _) => call.IsCallOf("finish_upload"));

        await rig.AssertRefusedAsync(old[0], "A newer copy");
    }

    [PostgreSqlFact]
    public async Task Partitions_that_changed_stores_between_two_tries_come_from_their_new_store()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (old, _) = await rig.CreateClusterAsync(stores: 1);
        await rig.CrashAtAsync(old[0], (call, _) => call.IsCallOf("upload_rows"), isDelivered: true);

        await using var embedded = new SimulatedCluster();
        var first = await embedded.StartAsync(SimulatedDisk.Load(old[0]));
        var joiner = await embedded.StartAsync();
        await Gate.UntilAsync(() => embedded.IsAtRest(stores: 2));
        await Task.WhenAll(Enumerable.Range(0, MoveRig.Keys).Select(key => ChangeAsync(first, key)));
        var states = await MoveRig.ReadAllAsync(first);
        var current = await rig.CrashAsync(joiner, first);

        await rig.CrashAtAsync(current[0], (call, _) => call.IsCallOf("finish_upload"));
        await rig.AssertRefusedAsync(old[0], "A newer copy");
        await rig.StartAsync(current[0]);
        await rig.AssertRefusedAsync(old[0], "gone on without it");

        Assert.Equal(states, await MoveRig.ReadAllAsync(await rig.StartAsync(current[1])));
    }

    private static Task ChangeAsync(SimulatedNode node, int key) => node.WriteAsync(key, key % 2 == 0 ? "new" : null);

    private static async Task DeliverAsync(List<StatementCall> calls)
    {
        foreach (var call in calls)
        {
            await call.Deliver();
        }
    }
}
