using System.Collections.Concurrent;
using F2.Orleans.Nodes;
using F2.Orleans.PostgreSql;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Nodes;
using F2.Orleans.Records;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>
/// Nodes of the PostgreSQL mode without Orleans, on a real database and real directories. Every message and every
/// statement can be lost, delayed or repeated. Two of these on one database are two Orleans clusters.
/// </summary>
internal sealed class NodeCluster(string connectionString) : IAsyncDisposable
{
    private readonly TempDirectory _root = new();
    private readonly ConcurrentQueue<IConnector> _connectors = new();
    private int _started;

    /// <summary>Every node that has started, those that are gone included.</summary>
    public ConcurrentQueue<TestNode> Nodes { get; } = new();

    public List<TestNode> Alive => [.. Nodes.Where(node => node.IsAlive)];

    /// <summary>Carries a message. One that throws <see cref="TimeoutException"/> has lost it, or its reply.</summary>
    public Func<NodeMessage, Task> Network { get; set; } = message => message.Deliver();

    /// <summary>Carries a statement. One that throws has lost it, or its reply.</summary>
    public Func<StatementCall, Task> Link { get; set; } = call => call.Deliver();

    /// <summary>Whether nodes use Npgsql as they do in production, so that <see cref="Link"/> sees nothing.</summary>
    public bool IsDirect { get; init; }

    /// <summary>A test in which no lease may end by accident sets a long one.</summary>
    public TimeSpan Lease { get; set; } = TimeSpan.FromSeconds(2);

    public TimeSpan OwnerWaitTimeout { get; set; } = Gate.Patience;

    /// <summary>Names the dataset, together with the provider's name.</summary>
    public string ServiceId { get; init; } = "tests";

    public TestNode Find(SiloAddress silo) => Nodes.SingleOrDefault(node => node.Self.Equals(silo));

    /// <param name="directory">By default a new one.</param>
    /// <param name="configure">
    /// Changes the options, which may name another connection string, such as a proxy's.
    /// </param>
    public async Task<TestNode> StartAsync(string directory = null, Action<F2PostgreSqlOptions> configure = null)
    {
        var number = Interlocked.Increment(ref _started);
        var node = new TestNode(this, directory ?? _root[$"node{number}"], number);
        var options = new F2PostgreSqlOptions
        {
            ConnectionString = connectionString,
            DataDirectory = node.Directory,
            MemoryBudgetBytes = 16 << 20,
            LeaseDuration = Lease,
            OwnerWaitTimeout = OwnerWaitTimeout,
            IoBackend = Storage.F2IoBackend.Portable,
        };
        configure?.Invoke(options);
        options.Validate();

        var settings = new NodeSettings("test", $"node {number}", 1, options.OwnerWaitTimeout, long.MaxValue)
        {
            CallTimeout = TimeSpan.FromSeconds(1),
        };
        var context = new NodeContext(new StoreOwner(ServiceId, "test"), settings, node, node.Log);
        node.Node = await PostgreSqlNode.OpenAsync(Connect(node, options), options, context, CancellationToken.None);
        Nodes.Enqueue(node);
        await Task.Run(node.Node.StartAsync);
        return node;
    }

    /// <summary>Waits until every partition is served where it belongs, and each living node has some.</summary>
    public Task UntilBalancedAsync() => Gate.UntilAsync(IsBalanced);

    public async ValueTask DisposeAsync()
    {
        await Task.WhenAll(Alive.Select(node => node.CrashAsync()));
        foreach (var connector in _connectors)
        {
            await connector.DisposeAsync();
        }

        _root.Dispose();
    }

    private IConnector Connect(TestNode node, F2PostgreSqlOptions options)
    {
        var real = new NpgsqlConnector(options.ConnectionString, options.Schema);
        if (IsDirect)
        {
            return real;
        }

        _connectors.Enqueue(real);
        return new FaultyConnector(this, node, real);
    }

    private bool IsBalanced()
    {
        var nodes = Alive;
        return Enumerable.Range(0, GrainKey.PartitionCount).All(IsServedAtHome);

        bool IsServedAtHome(int partition)
        {
            var home = nodes.MaxBy(node => Ownership.Homes.RankOf(node.Node.Local.Id, partition));
            return nodes.TrueForAll(node => home.Self.Equals(node.Node.Ownership.OwnerOf(partition)?.Silo.Address));
        }
    }
}
