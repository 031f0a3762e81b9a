using F2.Orleans.PostgreSql;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>What an operator calls on real silos over PostgreSQL.</summary>
public sealed class AdministrationTests : ModeTests, IOverPostgreSql
{
    [ModeFact]
    public async Task Each_member_of_the_embedded_mode_says_what_to_use_instead()
    {
        await using var silo = await StartSiloAsync();
        var storage = silo.Storage;

        await AssertAdvisesAsync(storage.BackupAsync(Root["backup"]), "BackupAsync", "pg_dump");
        await AssertAdvisesAsync(storage.BackupClusterAsync(Root["backup"]), "BackupClusterAsync", "pg_dump");
        await AssertAdvisesAsync(storage.DrainAsync(storage.StoreId), "DrainAsync", "stop the silo");
        await AssertAdvisesAsync(storage.DeclareLostAsync(Guid.NewGuid()), "DeclareLostAsync", "take over");
        await AssertAdvisesAsync(storage.ConfirmRestoreAsync(), "ConfirmRestoreAsync", "pg_restore");
        await AssertAdvisesAsync(storage.ResetMissingPartitionsAsync(), "ResetMissingPartitionsAsync", "pg_restore");
        await AssertAdvisesAsync(storage.ResolveConflictsAsync(), "ResolveConflictsAsync", "pg_restore");
        Assert.False(Directory.Exists(Root["backup"]));

        await storage.PutAsync("key", "text");
        await storage.CheckpointAsync();
        await storage.CompactAsync();
        Assert.True(storage.GetStatistics().ColdLogBytes > 0);
    }

    [ModeFact]
    public async Task Any_silo_reports_the_running_silos_and_waits_for_the_rows_of_all()
    {
        string[] names = ["a", "b", "c"];
        await using var cluster = await NewCluster().StartAsync(names);
        await cluster.UntilBalancedAsync("a", stores: 3);
        await Gate.UntilAsync(async () =>
            (await cluster.Storage("b").GetClusterStatusAsync()).Stores.All(store => store.Silo is not null)
        );

        var status = await cluster.Storage("b").GetClusterStatusAsync();
        Assert.Equal(await Mode.Database.ScalarAsync<Guid>("SELECT id FROM f2.dataset"), status.DatasetId);
        Assert.All(status.Partitions, partition => Assert.Null(partition.MovingTo));
        foreach (var name in names)
        {
            var store = Assert.Single(status.Stores, store => store.Id == cluster.Storage(name).StoreId);
            Assert.Equal(cluster[name].SiloAddress, store.Silo);
            Assert.EndsWith(Root[name], store.Location);
        }

        await Task.WhenAll(Enumerable.Range(0, 100).Select(key => cluster.Storage("a").PutAsync($"{key}", "text")));
        await cluster.Storage("c").WaitForRowsAsync();
        Assert.Equal(100, await Mode.Database.ScalarAsync<long>("SELECT count(*) FROM f2.grain_state"));
    }

    [ModeFact]
    public async Task A_silo_on_another_database_than_its_cluster_does_not_start_and_the_cluster_goes_on()
    {
        await using var otherDatabase = await TestDatabase.CreateAsync();
        await using var cluster = new LoopbackCluster();
        var first = await cluster.StartSiloAsync(silo => AddStorage(silo, "first", Mode.Database));
        var storage = first.GetRequiredService<F2GrainStorage>();
        await storage.PutAsync("key", "text");

        var refusal = await Assert.ThrowsAsync<OrleansConfigurationException>(() =>
            cluster.StartSiloAsync(silo => AddStorage(silo, "second", otherDatabase))
        );

        Assert.Contains("Give all silos the same connection string and schema", refusal.Message);
        Assert.Equal("text", (await storage.GetAsync("key")).State);
        Assert.True((await storage.GetClusterStatusAsync()).IsBalanced);
    }

    private static async Task AssertAdvisesAsync(Task call, string member, string advice)
    {
        var refusal = await Assert.ThrowsAsync<NotSupportedException>(() => call);
        Assert.StartsWith(member, refusal.Message);
        Assert.Contains(advice, refusal.Message);
    }

    private void AddStorage(ISiloBuilder silo, string directory, TestDatabase database) =>
        silo.AddF2PostgreSqlGrainStorage(options =>
        {
            options.ConnectionString = database.ConnectionString;
            options.DataDirectory = Root[directory];
        });
}
