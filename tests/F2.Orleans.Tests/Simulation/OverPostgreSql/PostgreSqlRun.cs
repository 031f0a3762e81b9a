using F2.Orleans.Tests.PostgreSql;
using Npgsql;

namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

/// <summary>One seed: random events under load on a small cluster over PostgreSQL, and then the checks.</summary>
internal sealed class PostgreSqlRun : ISimulationRun
{
    // There are more than in the embedded mode, because many wait for an owner or a commit at any time.
    private const int Clients = 10;
    private const int Keys = 40;

    private readonly int _seed;
    private readonly Tally _tally;
    private readonly Random _random;
    private readonly Wires _wires;
    private readonly Marks _marks;
    private readonly RecordingClients _clients;
    private readonly List<string> _story = [];
    private TestDatabase? _database;
    private NodeCluster? _cluster;
    private Fleet? _fleet;

    public PostgreSqlRun(int seed, Tally tally)
    {
        _seed = seed;
        _tally = tally;
        _random = new Random(seed);

        // What is late may come after a takeover, and after the next owner's writes.
        _wires = new Wires(seed, maxLateness: 2 * Events.Lease, tally) { PutsOffTrims = seed % 2 == 1 };
        _marks = new Marks(tally);
        _clients = new RecordingClients(Entrances, Clients, Keys, tally);
    }

    public string Story => string.Join("; ", _story);

    public string Nodes => _fleet?.Describe() ?? "";

    public async Task RunAsync()
    {
        _database = await TestDatabase.CreateAsync();
        _cluster = new NodeCluster(WithFewConnections(_database.ConnectionString))
        {
            Lease = Events.Lease,
            Network = _wires.CarryMessageAsync,
            Link = _wires.CarryStatementAsync,
        };
        _fleet = new Fleet(_cluster, _random, _tally);
        await _fleet.RecoverAsync(leastNodes: _random.Next(1, 4));

        await RunEventsUnderLoadAsync();
        await ComeToRestAsync();
        await _clients.ReadAllAsync();
        _clients.Check();

        await ReadRowsAsync();
        await UntilNoneAsync("groups in the journal", "SELECT count(*) FROM f2.journal");
        await ReadThroughFreshNodeAsync();
        _clients.Check();

        _fleet.AssertEachErrorHasItsCause();
        foreach (var node in _cluster.Nodes)
        {
            _marks.CountLogged(node);
        }
    }

    public async ValueTask DisposeAsync()
    {
        if (_cluster is not null)
        {
            await _cluster.DisposeAsync();
        }

        if (_database is not null)
        {
            await _database.DisposeAsync();
        }
    }

    /// <summary>All tests share the server's connections, and a node's pool outlives the node.</summary>
    private static string WithFewConnections(string connectionString) =>
        new NpgsqlConnectionStringBuilder(connectionString)
        {
            MaxPoolSize = 3,
            ConnectionIdleLifetime = 2,
            ConnectionPruningInterval = 1,
        }.ConnectionString;

    private static long? EpochServedBy(TestNode node, int partition) => node.Node.Ownership.ServedEpoch(partition);

    private static Entrance EntranceOf(TestNode node) =>
        new(node.Node.Parts.Router, IsUp: () => node.IsAlive && !node.Node.Ownership.IsClosed);

    private List<Entrance> Entrances() =>
        [.. _cluster.Alive.Where(node => !_wires.IsCut(node, Reach.Clients)).Select(EntranceOf)];

    private async Task RunEventsUnderLoadAsync()
    {
        using var stop = new CancellationTokenSource();
        var owners = new OwnerCheck<TestNode>(() => _cluster.Alive, EpochServedBy, Fleet.NameOf);
        var load = Task.WhenAll(
            _clients.RunAsync(_seed, stop.Token),
            owners.RunAsync(stop.Token),
            _marks.WatchCachesAsync(_cluster, stop.Token)
        );
        try
        {
            await new Events(_fleet, _wires, _clients, _marks, _random, Note).RunAsync();
        }
        finally
        {
            _wires.FaultRate = 0;
            await stop.CancelAsync();
            await load;
        }
    }

    private async Task ComeToRestAsync()
    {
        _story.Add("the faults end");
        _wires.PutsOffTrims = false;
        await _wires.UntilNothingIsLateAsync();
        await _fleet.RecoverAsync(leastNodes: 1);
        await UntilNoneAsync(
            "sessions of no running node",
            $"SELECT count(*) - {_fleet.Running.Count} FROM f2.session WHERE ended_at IS NULL"
        );
    }

    /// <summary>The rows join the histories as reads, so they must show the final state.</summary>
    private async Task ReadRowsAsync()
    {
        var start = KeyHistory.Now;
        await _database.ExecuteAsync("SELECT f2.wait_for_rows($1)", Gate.Patience);
        var rows = await _database.QueryAsync(
            "SELECT grain_key::integer, etag::bigint, payload FROM f2.grain_state",
            row => (Key: row.GetInt32(0), Version: row.GetInt64(1), Payload: row.GetFieldValue<byte[]>(2))
        );
        for (var key = 0; key < Keys; key++)
        {
            var row = rows.SingleOrDefault(row => row.Key == key);
            _clients.NoteRead("SQL", key, row.Version, row.Payload, start);
        }
    }

    private async Task ReadThroughFreshNodeAsync()
    {
        _story.Add("a fresh node replaces all");
        await Task.WhenAll(_fleet.Running.Select(Fleet.DestroyAsync));
        _fleet.Idle.Clear();
        await _fleet.RecoverAsync(leastNodes: 1);
        await _clients.ReadAllAsync();
    }

    private async Task UntilNoneAsync(string what, string countSql)
    {
        long count = 0;
        try
        {
            await Gate.UntilAsync(async () => (count = await _database.ScalarAsync<long>(countSql)) == 0);
        }
        catch (OperationCanceledException)
        {
            Assert.Fail($"There are still {count} {what}.");
        }
    }

    private void Note(string kind, string text)
    {
        _tally.Count(kind);
        _story.Add(text);
    }
}
