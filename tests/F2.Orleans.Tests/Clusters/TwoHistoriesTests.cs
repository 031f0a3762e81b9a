using F2.Orleans.Embedded.State;
using F2.Orleans.Records;
using F2.Orleans.Tests.Tool;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace F2.Orleans.Tests.Clusters;

/// <summary>
/// Restored stores are told that none is missing, serve the partitions of one that they forgot, and then meet it.
/// </summary>
public class TwoHistoriesTests
{
    private const int Keys = 60;

    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task Neither_history_is_served_or_deleted_until_the_operator_chooses(
        bool fourthJoins,
        bool keepsForgotten
    )
    {
        await using var cluster = new SimulatedCluster();
        var (backups, forgotten, itsKeys) = await RestoreFenceTests.OutgrowBackupAsync(cluster);
        var first = await cluster.StartAsync(await backups[0].RestoreAsync());
        await cluster.StartAsync(await backups[1].RestoreAsync());
        await (fourthJoins ? cluster.StartAsync() : Task.CompletedTask);
        await Gate.UntilAsync(() => cluster.IsAtRest(fourthJoins ? 3 : 2));
        await first.WriteAllAsync(Keys, "after the restore");
        var restoredSide = cluster.Serving;
        var holders = itsKeys.ToDictionary(
            key => key,
            key => restoredSide.Single(node => node.Node.Self.Serves(NodeCalls.PartitionOf(key)))
        );

        var returned = await cluster.StartAsync(forgotten.Remains);
        await UntilContestedAsync(returned, itsKeys);

        // The conflict is on the disks.
        returned.Crash();
        returned = await cluster.StartAsync(returned.Remains);
        await cluster.LetGossipRunAsync();
        foreach (var (key, holder) in holders)
        {
            var refusal = await Assert.ThrowsAsync<F2UnavailableException>(() => first.ReadAsync(key));
            Assert.Contains($"store {returned.Node.Self.Id}", refusal.Message);
            Assert.Contains($"store {holder.Node.Self.Id}", refusal.Message);
            Assert.Equal(
                ("after the backup", "after the restore"),
                (await returned.StoredAsync(key), await holder.StoredAsync(key))
            );
        }

        Assert.Equal(
            "after the restore",
            (await returned.ReadAsync(Enumerable.Range(0, Keys).Except(itsKeys).First())).Text
        );
        Assert.Contains(cluster.Log.Problems, problem => problem.Contains("two histories"));
        Assert.Contains(
            "two histories",
            (
                await Assert.ThrowsAsync<F2StorageException>(() =>
                    first.Administrator.DrainAsync(returned.Node.Self.Id, default)
                )
            ).Message
        );

        foreach (var kept in keepsForgotten ? [returned] : restoredSide)
        {
            Assert.NotEqual(0, await kept.Administrator.ResolveConflictsAsync(default));
        }

        await Gate.UntilAsync(() => cluster.IsAtRest(restoredSide.Count + 1));
        foreach (var key in itsKeys)
        {
            Assert.Equal(keepsForgotten ? "after the backup" : "after the restore", (await first.ReadAsync(key)).Text);
        }

        await cluster.AssertEachStoreHoldsOnlyItsOwnAsync();
    }

    [Fact]
    public async Task A_history_that_is_between_two_stores_when_it_meets_the_other_is_kept()
    {
        await using var cluster = new SimulatedCluster();
        var (original, backup) = (await cluster.StartAsync(initialSiloCount: 1), new SimulatedDisk());
        await original.Node.Store.BackUpAsync(backup);

        // Some partitions of the forgotten store have moved twice, so that its entries for them are the later ones.
        var passing = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        var forgotten = await cluster.StartAsync();
        await Gate.UntilAsync(() => cluster.IsAtRest(3));
        await original.Administrator.DrainAsync(passing.Node.Self.Id, default);
        await Gate.UntilAsync(() => cluster.IsAtRest(3));
        await forgotten.WriteAllAsync(10 * Keys, "after the backup");
        var itsKeys = forgotten.KeysServedBy(10 * Keys).ToList();
        cluster.Serving.ForEach(node => node.Crash());

        // The restored store releases partitions to a new one, which hears of the forgotten store first.
        var restored = await cluster.StartAsync(await backup.RestoreAsync(), initialSiloCount: 1);
        await restored.WriteAllAsync(10 * Keys, "after the restore");
        cluster.CutOffAfterLastStep(restored);
        var target = await cluster.StartAsync();
        await Gate.UntilAsync(() => restored.Node.Keeper.State.Held(HoldingKind.Released).Any());
        var returned = await cluster.StartAsync(forgotten.Remains);
        await Gate.UntilAsync(() => target.Node.Keeper.State.Map.Stores.ContainsKey(returned.Node.Self.Id));
        cluster.Network = message => message.Deliver();

        await UntilContestedAsync(returned, itsKeys);
        await cluster.LetGossipRunAsync();
        foreach (var key in itsKeys)
        {
            Assert.Equal(
                ("after the backup", "after the restore"),
                (await returned.StoredAsync(key), await restored.StoredAsync(key))
            );
        }
    }

    [Fact]
    public async Task Two_operators_who_choose_differently_at_once_lose_neither_history()
    {
        await using var cluster = new SimulatedCluster();
        var (backups, forgotten, itsKeys) = await RestoreFenceTests.OutgrowBackupAsync(cluster);
        var first = await cluster.StartAsync(await backups[0].RestoreAsync());
        await cluster.StartAsync(await backups[1].RestoreAsync());
        await first.WriteAllAsync(Keys, "after the restore");
        var keys = first.KeysServedBy(Keys).Intersect(itsKeys).ToList();
        var returned = await cluster.StartAsync(forgotten.Remains);
        await UntilContestedAsync(returned, itsKeys);
        await cluster.LetGossipRunAsync();

        cluster.Network = _ => throw new TimeoutException();
        await Task.WhenAll(
            first.Administrator.ResolveConflictsAsync(default),
            returned.Administrator.ResolveConflictsAsync(default)
        );
        cluster.Network = message => message.Deliver();

        await UntilContestedAsync(returned, keys);
        await UntilContestedAsync(first, keys);
        foreach (var key in keys)
        {
            Assert.Equal(
                ("after the backup", "after the restore"),
                (await returned.StoredAsync(key), await first.StoredAsync(key))
            );
        }
    }

    [Fact]
    public async Task The_manuals_steps_work_on_real_silos_and_each_history_can_be_exported()
    {
        using var root = new TempDirectory();
        await using (var single = await new TestCluster(root, initialSiloCount: 1).StartAsync("a"))
        {
            await single.Storage("a").BackupAsync(root["backup"]);
        }

        await using (var grown = await new TestCluster(root, initialSiloCount: 2).StartAsync("a", "b"))
        {
            await grown.UntilBalancedAsync("a", 2);
            await WriteAllAsync(grown.Storage("a"), "after the backup");
        }

        await F2Store.RestoreAsync(root["backup"], root["restored"]);
        await using (
            var cluster = await new TestCluster(root, 2, (silo, _) =>
                silo.Services.AddHealthChecks().AddF2Check()
            ).StartAsync("restored")
        )
        {
            Assert.Contains("call ConfirmRestoreAsync", await HealthAsync(cluster));
            await cluster.Storage("restored").ConfirmRestoreAsync();
            await WriteAllAsync(cluster.Storage("restored"), "after the restore");
            await cluster.StartAsync("b");
            await Gate.UntilAsync(async () => (await HealthAsync(cluster)).Contains("two histories"));
            await cluster.Storage("b").GetClusterStatusAsync();
        }

        Assert.Equal(
            Keys,
            (await ToolRun.OkAsync("export", root["restored"])).Output.Split("after the restore").Length - 1
        );
        Assert.Contains("after the backup", (await ToolRun.OkAsync("export", root["b"])).Output);

        await using var resolved = await new TestCluster(root, initialSiloCount: 2).StartAsync("restored", "b");
        Assert.NotEqual(0, await resolved.Storage("b").ResolveConflictsAsync());
        await resolved.UntilBalancedAsync("b", 2);
        var owners = (await resolved.Storage("b").GetClusterStatusAsync()).Partitions;
        foreach (var id in Enumerable.Range(0, Keys).Select(IdOf))
        {
            var state = new GrainState<string>();
            await resolved.Storage("restored").ReadStateAsync("state", id, state);
            var isKept = owners[GrainKey.PartitionOf(id)].Owner == resolved.Storage("b").StoreId;
            Assert.Equal(isKept ? "after the backup" : "after the restore", state.State);
        }

        static GrainId IdOf(int key) => GrainId.Create("direct", $"{key}");

        static Task WriteAllAsync(F2GrainStorage storage, string text) =>
            Task.WhenAll(
                Enumerable
                    .Range(0, Keys)
                    .Select(key => storage.WriteStateAsync("state", IdOf(key), new GrainState<string>(text, "*")))
            );

        static async Task<string> HealthAsync(TestCluster cluster)
        {
            var report = await cluster["restored"]
                .ServiceProvider.GetRequiredService<HealthCheckService>()
                .CheckHealthAsync();
            return report.Entries.Values.Single().Description ?? "";
        }
    }

    private static Task UntilContestedAsync(SimulatedNode node, List<int> keys) =>
        Gate.UntilAsync(() => keys.TrueForAll(key => node.Node.Keeper.State.IsContested(NodeCalls.PartitionOf(key))));
}
