using System.IO.Compression;
using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;
using F2.Orleans.Tests.Tool;
using F2.Storage;
using F2.Storage.Hosting;
using F2.TestProcess;

namespace F2.Orleans.Tests.PostgreSql.Moving;

/// <summary>Embedded stores that move in when nothing goes wrong.</summary>
public sealed class UploadTests
{
    [PostgreSqlTheory]
    [InlineData("format-1.zip")]
    [InlineData("format-1-without-cluster-record.zip")]
    [InlineData("format-2.zip")]
    public async Task A_released_store_moves_in_and_back_out_with_its_ETags(string fixture)
    {
        await using var rig = await MoveRig.CreateAsync();
        await MoveInAndOutAsync(rig, fixture, rig.Database.ConnectionString);
    }

    [PgBouncerFact]
    public async Task A_store_moves_in_and_back_out_through_a_pooler()
    {
        await using var rig = await MoveRig.CreateAsync();
        await MoveInAndOutAsync(rig, "format-1.zip", await rig.Database.PgBouncerConnectionStringAsync());
    }

    [PostgreSqlFact]
    public async Task A_cluster_moves_in_store_by_store_and_several_at_once()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, states) = await rig.CreateClusterAsync(stores: 3);

        var first = await rig.StartAsync(directories[1]);
        Assert.InRange(await rig.CountAwaitedAsync(), 1, GrainKey.PartitionCount - 1);
        Assert.Equal(2, await rig.Database.ScalarAsync<long>("SELECT count(location) FROM f2.awaited_store"));
        var export = await ToolRun.OfAsync("export", "--postgres", rig.Database.ConnectionString);
        export.AssertFailed(1, "still in embedded stores");

        await Task.WhenAll(rig.StartAsync(directories[2]), rig.StartAsync(directories[0]));

        Assert.Equal(states, await MoveRig.ReadAllAsync(first));
        Assert.All(directories, directory => Assert.True(MoveRig.IsMarked(directory)));
        Assert.Equal(0, await rig.Database.ScalarAsync<long>("SELECT count(*) FROM f2.awaited_store"));
    }

    [PostgreSqlFact]
    public async Task Later_writes_outlast_restarts_with_and_without_the_embedded_files()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, states) = await rig.CreateClusterAsync(stores: 1);
        var node = await rig.StartAsync(directories[0]);
        Assert.Contains(node.Log.Entries, entry => entry.Text.Contains("you can delete", StringComparison.Ordinal));
        Assert.True((await node.WriteAsync("1", "later", states[1].Version)).Succeeded);
        Assert.True((await node.ClearAsync("2", states[2].Version)).Succeeded);
        var expected = await MoveRig.ReadAllAsync(node);
        await node.StopAsync();

        node = await rig.StartAsync(directories[0]);
        Assert.Equal(expected, await MoveRig.ReadAllAsync(node));
        await node.StopAsync();

        foreach (var file in Directory.GetFiles(directories[0], "*-*.f2"))
        {
            File.Delete(file);
        }

        Assert.Equal(expected, await MoveRig.ReadAllAsync(await rig.StartAsync(directories[0])));
    }

    [PostgreSqlFact]
    public async Task Stamps_marks_of_clears_and_versions_ahead_of_the_clock_move_in()
    {
        const long FarAhead = 6L << 60;
        await using var rig = await MoveRig.CreateAsync();
        var directory = rig.NewDirectory();
        await StoreDirectory.BuildAsync(directory, new StoreOwner("tests", "test").ToString(), FarAhead, FillAsync);

        var node = await rig.StartAsync(directory);

        const string Query = "SELECT concat_ws(' ', grain_key, kind, stamp) FROM f2.state ORDER BY grain_key";
        Assert.Equal(["cleared 2", "stamped 1 42"], await rig.Database.QueryAsync(Query, row => row.GetString(0)));
        Assert.True(await rig.Database.ScalarAsync<bool>("SELECT may_have_marks FROM f2.dataset"));
        Assert.True((await node.WriteAsync("new", "text")).Version.Value > FarAhead);

        static async Task FillAsync(F2Store store)
        {
            await store.UpsertAsync(TestNode.KeyOf("cleared"), StoredValue.Of(ValueKind.Cleared));
            await store.UpsertAsync(
                TestNode.KeyOf("stamped"),
                StoredValue.Join((byte)ValueKind.Serialized, "a"u8, stamp: 42)
            );
        }
    }

    [PostgreSqlFact]
    public async Task A_store_without_dataset_or_state_is_only_marked()
    {
        await using var rig = await MoveRig.CreateAsync();
        await using var embedded = new SimulatedCluster();
        var directories = await rig.CrashAsync(await embedded.StartAsync(initialSiloCount: 2));

        var node = await rig.StartAsync(directories[0]);

        Assert.True(MoveRig.IsMarked(directories[0]));
        Assert.True((await node.WriteAsync("a", "text", expected: 0)).Succeeded);
    }

    [PostgreSqlFact]
    public async Task A_dataset_that_was_created_empty_is_adopted_once_no_silo_uses_it()
    {
        await using var rig = await MoveRig.CreateAsync();
        var (directories, states) = await rig.CreateClusterAsync(stores: 1);
        var accident = await rig.StartAsync();
        Assert.All(await MoveRig.ReadAllAsync(accident), state => Assert.Equal(Stored.Absent, state));
        await rig.AssertRefusedAsync(directories[0], "a silo is using it");
        await accident.StopAsync();

        // The accident's cache knows every key to be absent, and is the first to claim the partitions again.
        await rig.CrashAtAsync(directories[0], (call, _) => call.IsCallOf("finish_upload"), isDelivered: true);

        Assert.Equal(states, await MoveRig.ReadAllAsync(await rig.StartAsync(accident.Directory)));
    }

    private static async Task MoveInAndOutAsync(MoveRig rig, string fixture, string connectionString)
    {
        var directory = rig.NewDirectory();
        var zip = Path.Combine(ChildProcess.RepositoryRoot, "tests/F2.Orleans.Tests/Fixtures", fixture);
        await ZipFile.ExtractToDirectoryAsync(zip, directory);
        var expected = await File.ReadAllLinesAsync(Path.Combine(directory, Fixture.Contents));

        await using (var silo = await StartOverPostgreSqlAsync(connectionString, directory))
        {
            Assert.Equal(expected, await ReadTalliesAsync(silo));
            await silo.Client.GetGrain<ITallyGrain>(7).Increment(10);
            expected = await ReadTalliesAsync(silo);
        }

        var refusal = await PlainHost.RefusalAsync(silo =>
            silo.AddF2GrainStorage(options => options.DataDirectory = directory)
        );
        Assert.Contains("That state is in PostgreSQL", refusal);

        var file = $"{rig.NewDirectory()}.jsonl";
        var imported = rig.NewDirectory();
        await ToolRun.OkAsync("export", "--postgres", connectionString, file);
        await ToolRun.OkAsync("import", imported, file);
        await using var embedded = await TestSilo.StartAsync(imported);
        Assert.Equal(expected, await ReadTalliesAsync(embedded));
    }

    private static Task<TestSilo> StartOverPostgreSqlAsync(string connectionString, string directory) =>
        TestSilo.StartAsync(silo =>
            silo.AddF2PostgreSqlGrainStorage(options =>
            {
                options.ConnectionString = connectionString;
                options.DataDirectory = directory;
            })
        );

    private static Task<string[]> ReadTalliesAsync(TestSilo silo)
    {
        return Task.WhenAll(Enumerable.Range(0, Fixture.Grains).Select(ReadAsync));

        async Task<string> ReadAsync(int key)
        {
            var (count, etag) = await silo.Client.GetGrain<ITallyGrain>(key).Read();
            return $"{key} {count} {etag}";
        }
    }
}
