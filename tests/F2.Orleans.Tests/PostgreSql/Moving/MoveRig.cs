using F2.Orleans.Embedded.State;
using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Tests.PostgreSql.Moving;

/// <summary>A database, nodes on it, and directories for embedded stores to move in from.</summary>
internal sealed class MoveRig(TestDatabase database) : IAsyncDisposable
{
    public const int Keys = 300;

    private static readonly string Owner = new StoreOwner("tests", "test").ToString();

    private readonly TempDirectory _root = new();
    private int _directories;

    public TestDatabase Database => database;

    public NodeCluster Cluster { get; } = new(database.ConnectionString) { Lease = TimeSpan.FromMinutes(1) };

    public string Schema { get; set; } = "f2";

    public static async Task<MoveRig> CreateAsync() => new(await TestDatabase.CreateAsync());

    public static bool IsMarked(string directory) => StoreOwner.IsOverPostgreSql(StoreDirectory.PeekOwner(directory));

    public static Task<Stored[]> ReadAllAsync(TestNode node) =>
        Task.WhenAll(Enumerable.Range(0, Keys).Select(key => node.ReadAsync($"{key}")));

    public static Task<Stored[]> ReadAllAsync(SimulatedNode node)
    {
        return Task.WhenAll(Enumerable.Range(0, Keys).Select(ReadAsync));

        async Task<Stored> ReadAsync(int key)
        {
            var (text, version) = await node.ReadAsync(key);
            return new Stored(text, version);
        }
    }

    /// <summary>Rewrites the cluster record of a stopped store.</summary>
    public static Task ChangeStateAsync(string directory, Func<Guid, LocalState, LocalState> change) =>
        StoreDirectory.ChangeAsync(directory, async store =>
        {
            var state = StateKeeper.Parse((await store.GetAsync(StateKeeper.Key)).Value);
            var json = System.Text.Json.JsonSerializer.SerializeToUtf8Bytes(change(store.Host.Id, state));
            await store.UpsertAsync(StateKeeper.Key, json);
        });

    public string NewDirectory() => _root[$"directory{_directories++}"];

    public string Copy(string directory)
    {
        var copy = NewDirectory();
        Directory.CreateDirectory(copy);
        foreach (var file in new DirectoryInfo(directory).EnumerateFiles())
        {
            file.CopyTo(Path.Combine(copy, file.Name));
        }

        return copy;
    }

    /// <summary>Crashes embedded nodes, all at once, and gives their directories.</summary>
    public async Task<string[]> CrashAsync(params SimulatedNode[] nodes)
    {
        Array.ForEach(nodes, node => node.Crash());
        var directories = Array.ConvertAll(nodes, _ => NewDirectory());
        foreach (var (node, directory) in nodes.Zip(directories))
        {
            node.Remains.Save(directory);
            using var host = await HostDirectory.OpenAsync(directory, Owner);
            await host.SetOwnerAsync(Owner);
        }

        return directories;
    }

    /// <summary>Runs an embedded cluster, writes every key, and crashes it.</summary>
    public async Task<(string[] Directories, Stored[] States)> CreateClusterAsync(int stores)
    {
        await using var embedded = new SimulatedCluster();
        var nodes = new SimulatedNode[stores];
        for (var index = 0; index < stores; index++)
        {
            nodes[index] = await embedded.StartAsync(initialSiloCount: stores);
        }

        await Gate.UntilAsync(() => embedded.IsAtRest(stores));
        await nodes[0].WriteAllAsync(Keys, "embedded");
        await nodes[0].WriteAsync(key: 0, text: null);
        var states = await ReadAllAsync(nodes[0]);
        return (await CrashAsync(nodes), states);
    }

    /// <summary>Makes a store as an import does, with values so large that its upload takes several batches.</summary>
    public async Task<(string Directory, Stored[] States)> CreateLargeStoreAsync()
    {
        const int LargeValues = 8;
        var directory = NewDirectory();
        var states = new Stored[Keys];
        await StoreDirectory.BuildAsync(directory, Owner, lastVersion: 0, FillAsync);
        return (directory, states);

        async Task FillAsync(F2Store store)
        {
            for (var key = 0; key < Keys; key++)
            {
                var text = key < LargeValues ? new string('x', 600_000) : $"value {key}";
                var value = StoredValue.Of(ValueKind.Serialized, text.Utf8());
                var version = await store.UpsertAsync(TestNode.KeyOf($"{key}"), value);
                states[key] = new Stored(text, version.Value);
            }
        }
    }

    public Task<TestNode> StartAsync(string directory = null) =>
        Cluster.StartAsync(directory, options => options.Schema = Schema);

    /// <summary>Starts a node that ends, as if by a crash, at the first statement that meets a condition.</summary>
    /// <returns>Every statement that it has sent.</returns>
    public async Task<List<StatementCall>> CrashAtAsync(
        string directory,
        Func<StatementCall, int, bool> isFatal,
        bool isDelivered = false
    )
    {
        List<StatementCall> sent = [];
        var hasCrashed = false;
        var others = Cluster.Link;
        Cluster.Link = call => call.From.Directory == directory ? CarryAsync(call) : others(call);
        var starting = Cluster.StartAsync(directory, options =>
        {
            options.Schema = Schema;
            options.OwnerWaitTimeout = TimeSpan.FromMilliseconds(1);
        });
        await Assert.ThrowsAsync<OrleansConfigurationException>(() => starting);
        Cluster.Link = others;
        Assert.True(hasCrashed);
        return sent;

        async Task CarryAsync(StatementCall call)
        {
            if (!hasCrashed)
            {
                hasCrashed = isFatal(call, sent.Count);
                sent.Add(call);
                await (hasCrashed && !isDelivered ? Task.CompletedTask : call.Deliver());
            }

            if (hasCrashed)
            {
                throw new IOException("The node has crashed.");
            }
        }
    }

    /// <summary>Asserts that a start is refused for a reason, and changes neither directory nor state.</summary>
    public async Task AssertRefusedAsync<TException>(string directory, string reason)
        where TException : Exception
    {
        var files = TempDirectory.Fingerprint(directory);
        var rows = await DescribeDatabaseAsync();

        var refusal = await Assert.ThrowsAsync<TException>(() => StartAsync(directory));

        Assert.Contains(reason, refusal.Message);
        Assert.Equal(files, TempDirectory.Fingerprint(directory));
        Assert.Equal(rows, await DescribeDatabaseAsync());
    }

    public Task AssertRefusedAsync(string directory, string reason) =>
        AssertRefusedAsync<OrleansConfigurationException>(directory, reason);

    public Task<long> CountAwaitedAsync() =>
        database.ScalarAsync<long>($"SELECT count(*) FROM {Schema}.partition WHERE awaited");

    public Task<bool> HasSchemaAsync() => database.ScalarAsync<bool>("SELECT to_regnamespace($1) IS NOT NULL", Schema);

    /// <summary>All that an upload can change.</summary>
    public async Task<string> DescribeDatabaseAsync()
    {
        if (!await HasSchemaAsync())
        {
            return "no schema";
        }

        return await database.ScalarAsync<string>(
            $"""
            SELECT concat_ws(' ',
                (SELECT string_agg(d::text, '') FROM {Schema}.dataset d),
                (SELECT md5(string_agg(u::text, '' ORDER BY store)) FROM {Schema}.upload u),
                (SELECT count(*) FROM {Schema}.partition WHERE awaited),
                (SELECT md5(string_agg(id::text || version, '' ORDER BY id)) FROM {Schema}.state))
            """
        );
    }

    public async ValueTask DisposeAsync()
    {
        await Cluster.DisposeAsync();
        await database.DisposeAsync();
        _root.Dispose();
    }
}
