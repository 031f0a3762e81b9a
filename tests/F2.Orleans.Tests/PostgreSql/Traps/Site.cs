using F2.Orleans.PostgreSql;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>A database, a cluster of nodes on it, and the faults between them.</summary>
internal sealed class Site : IAsyncDisposable
{
    /// <summary>For a node that is alone until the test wants it fenced, so that no accident can fence it.</summary>
    public static readonly TimeSpan ShortLease = TimeSpan.FromSeconds(1);

    /// <summary>For a node that must keep its session beside others, also on a loaded machine.</summary>
    public static readonly TimeSpan LongLease = TimeSpan.FromSeconds(15);

    /// <summary>For a node that must send no heartbeat, and give up no statement, while a test runs.</summary>
    public static readonly TimeSpan EndlessLease = TimeSpan.FromMinutes(10);

    /// <param name="database">The site disposes of it.</param>
    /// <param name="connectionString">How the nodes reach it, if not as its superuser.</param>
    /// <param name="isDirect">See <see cref="NodeCluster.IsDirect"/>.</param>
    public Site(TestDatabase database, string connectionString = null, bool isDirect = false)
    {
        Database = database;
        Cluster = new NodeCluster(connectionString ?? database.ConnectionString)
        {
            IsDirect = isDirect,
            Lease = LongLease,
        };
        Faults = new Faults(Cluster);
    }

    public TestDatabase Database { get; }

    public NodeCluster Cluster { get; }

    public Faults Faults { get; }

    public static async Task<Site> CreateAsync(bool isDirect = false) =>
        new(await TestDatabase.CreateAsync(), isDirect: isDirect);

    public Task<TestNode> StartAsync(string directory = null, Action<F2PostgreSqlOptions> configure = null) =>
        Cluster.StartAsync(directory, configure);

    /// <summary>Such a node also folds five times a second.</summary>
    public Task<TestNode> StartWithShortLeaseAsync(
        string directory = null,
        Action<F2PostgreSqlOptions> configure = null
    )
    {
        return Cluster.StartAsync(directory, Configure);

        void Configure(F2PostgreSqlOptions options)
        {
            options.LeaseDuration = ShortLease;
            configure?.Invoke(options);
        }
    }

    /// <summary>Crashes a node, and spares the test the wait for its lease.</summary>
    public async Task CrashAsync(TestNode node)
    {
        await node.CrashAsync();
        node.DeclareDead();
        await ShortenLeaseAsync(node);
    }

    /// <summary>Makes takers wait only a moment for a node, which must serve no read once there is one.</summary>
    public Task ShortenLeaseAsync(TestNode node) =>
        Database.ExecuteAsync("UPDATE f2.session SET lease_ms = 100 WHERE id = $1", node.Session.Id);

    public async ValueTask DisposeAsync()
    {
        await Cluster.DisposeAsync();
        await Database.DisposeAsync();
    }
}
