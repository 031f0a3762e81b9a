using System.Diagnostics.CodeAnalysis;
using F2.Orleans.Expiry;
using F2.Orleans.Messaging;
using F2.Orleans.Nodes;
using F2.Orleans.Ownership;
using F2.Orleans.PostgreSql.Cache;
using F2.Orleans.PostgreSql.Common;
using F2.Orleans.PostgreSql.Database;
using F2.Orleans.PostgreSql.Ownership;
using F2.Orleans.PostgreSql.Rows;
using F2.Orleans.PostgreSql.Serving;
using F2.Orleans.PostgreSql.Sessions;
using F2.Storage.Hosting;

namespace F2.Orleans.PostgreSql.Nodes;

/// <summary>
/// The kind of ownership in which PostgreSQL is the record: a silo owns a partition while a row there says so.
/// This class only builds the parts, and starts and stops them.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "The token source has no timer.")]
internal sealed class PostgreSqlNode : INode
{
    private readonly NodeResources _resources;
    private readonly SessionContext _context;
    private readonly Standing _standing;
    private readonly Fellows _fellows;
    private readonly Greeter _greeter;
    private readonly EmbeddedSilos _embeddedSilos;
    private readonly Steward _steward;
    private readonly Departure _departure;
    private readonly CancellationTokenSource _stopping = new();
    private readonly Lazy<Task> _closing;
    private Task _running = Task.CompletedTask;

    private PostgreSqlNode(NodeResources resources, F2PostgreSqlOptions options, NodeContext node)
    {
        var (_, settings, transport, logger) = node;
        var name = settings.Name;
        var store = resources.Directory.Host.Id;
        _resources = resources;
        _closing = new Lazy<Task>(StopAndCloseAsync);
        Settings = settings;

        // This silo's session, and the calls that it serves.
        var news = new News();
        var metrics = new HostMetrics(name, store);
        var times = new LeaseSettings(options.LeaseDuration);
        _context = new(
            resources.Database,
            resources.Dataset,
            times,
            options.MaxBacklogBytes,
            resources.Tags,
            news,
            metrics
        );
        Sessions = new SessionKeeper(_context, transport.Self, store, settings, logger);
        var cache = new RecordCache(resources.Cache, options.MaxDiskBytesOrDefault);
        var reader = new KeyReader(cache);
        var partitions = new DatabasePartitions(Sessions, reader, new KeyWriter(cache, reader));

        // What it knows of the others.
        _standing = new Standing(Sessions, news);
        Observer = new Observer(Sessions, _context, name, logger);
        _fellows = new Fellows(resources.Dataset.Id, news);
        var failures = new SiloFailures(name, logger);
        _greeter = new Greeter(_standing, _fellows, failures, transport, store, _context, settings);
        _embeddedSilos = new EmbeddedSilos(transport, settings);

        // The parts that every kind of ownership has.
        var ownership = new DatabaseOwnership(_standing, Observer, _fellows, transport.Self, news, settings);
        Ownership = ownership;
        MoveInStatus = ownership;
        Diagnosis = new DatabaseDiagnosis(_standing, Sessions, Observer, _fellows, failures, resources.Database);
        Parts = new ServingParts(partitions, Ownership, Diagnosis, transport, settings);

        // The work that changes who owns what.
        var balancer = new Balancer(_standing, Observer, _fellows, _context, name, logger);
        var deadSilos = new DeadSilos(Observer, _fellows, transport, _context, name, logger);
        _steward = new Steward(_standing, Observer, balancer, deadSilos, transport, _context, name, logger);
        _departure = new Departure(_standing, Sessions, _greeter, _fellows, _context, settings, logger);

        // What an operator calls and watches.
        Local = new CacheStore(store, resources.Cache, metrics);
        Rows = new RowReader(resources.Database, resources.Dataset, settings);
        Expiry = new DatabaseExpiry(_standing, Observer, _fellows, Rows, partitions.Deadlines);
        var administration = new DatabaseAdministration(
            _standing,
            Ownership,
            balancer,
            _greeter,
            _fellows,
            transport.Self,
            _context
        );
        Administration = administration;
        PartitionCounts.Report(metrics, administration.CountPartitions);
        metrics.AddTotal("f2.postgresql.reads", "{read}", "Cache misses that PostgreSQL answered.", () =>
            reader.RowReads
        );
        metrics.AddLevel("f2.postgresql.backlog", "By", "Writes that the rows may not have yet.", () =>
            _standing.Session?.Backlog.Bytes ?? 0
        );
    }

    public ILocalStore Local { get; }

    public NodeSettings Settings { get; }

    public IOwnership Ownership { get; }

    public IDiagnosis Diagnosis { get; }

    public IAdministration Administration { get; }

    public IMoveInStatus MoveInStatus { get; }

    public IExpiryHost Expiry { get; }

    public ServingParts Parts { get; }

    public SessionKeeper Sessions { get; }

    public Observer Observer { get; }

    public RowReader Rows { get; }

    /// <summary>It takes the connector over, even if it fails.</summary>
    public static async Task<PostgreSqlNode> OpenAsync(
        IConnector connector,
        F2PostgreSqlOptions options,
        NodeContext context,
        CancellationToken cancellationToken
    )
    {
        var opening = NodeResources.OpenAsync(connector, options, context, cancellationToken);
        return new PostgreSqlNode(await opening.ConfigureAwait(false), options, context);
    }

    public IAsyncEnumerable<F2StoredState> ListAsync(GrainType? type, CancellationToken cancellationToken) =>
        Rows.ListAsync(type, cancellationToken);

    public Task<Greeting?> GreetAsync(Greeting caller) => Task.FromResult<Greeting?>(_greeter.Answer(caller));

    /// <summary>
    /// It waits until this silo has claimed what is free for it, but not for what others must release.
    /// </summary>
    public async Task StartAsync()
    {
        var stopping = _stopping.Token;
        var searching = _embeddedSilos.FindAsync(stopping);
        await _greeter.GreetAllAsync(stopping).ConfigureAwait(false);
        ThrowIfClusterKeepsStateElsewhere(embedded: await searching.ConfigureAwait(false));

        _standing.Start();
        _running = Task.WhenAll(
            Sessions.RunAsync(stopping),
            Observer.RunAsync(stopping),
            _greeter.RunAsync(stopping),
            _steward.RunAsync(stopping),
            DropUnusedAsync(stopping)
        );
        await Waits.ForSignalAsync(_steward.Settled, Settings.OwnerWaitTimeout, stopping).ConfigureAwait(false);
    }

    /// <summary>The partitions stay until this silo's grains have written for the last time.</summary>
    public void BeginStopping() { }

    public Task LingerAsync(CancellationToken cancellationToken) => _departure.ReleaseAllAsync(cancellationToken);

    public Task CloseAsync() => _closing.Value;

    private void ThrowIfClusterKeepsStateElsewhere(SiloAddress? embedded)
    {
        var refused = $"F2 grain storage '{Settings.Name}' does not start.";
        if (_fellows.OnOtherDataset is { } silo)
        {
            throw new OrleansConfigurationException($"{refused} {DatabaseDiagnosis.DescribeOtherDataset(silo)}");
        }

        if (embedded is not null && _resources.Dataset.EmbeddedDataset is null)
        {
            throw new OrleansConfigurationException(
                $"{refused} Silo {embedded} of this cluster runs it embedded, and none of that state is in PostgreSQL. "
                    + "To move in, first change the mode of a silo that has one of the embedded directories."
            );
        }
    }

    private async Task DropUnusedAsync(CancellationToken stopping)
    {
        while (!stopping.IsCancellationRequested)
        {
            Parts.DropUnused();
            await Waits.PauseAsync(Settings.Heartbeat, stopping).ConfigureAwait(false);
        }
    }

    private async Task StopAndCloseAsync()
    {
        _standing.Close();
        try
        {
            await _stopping.CancelAsync().ConfigureAwait(false);
            await _running.ConfigureAwait(false);
            await _departure.EndSessionAsync().ConfigureAwait(false);
        }
        finally
        {
            _context.Metrics.Dispose();
            await _resources.CloseAsync().ConfigureAwait(false);
        }
    }
}
