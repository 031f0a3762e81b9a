using F2.Orleans.Listing;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;
using F2.Orleans.Transport;
using F2.Storage;

namespace F2.Orleans.Nodes;

/// <summary>The parts that carry out calls on grain state. They are the same for every kind of ownership.</summary>
internal sealed class ServingParts
{
    private readonly IOwnership _ownership;
    private readonly IDiagnosis _diagnosis;
    private readonly ITransport _transport;
    private readonly NodeSettings _settings;

    public ServingParts(
        F2Store store,
        IOwnership ownership,
        IDiagnosis diagnosis,
        ITransport transport,
        NodeSettings settings
    )
    {
        _ownership = ownership;
        _diagnosis = diagnosis;
        _transport = transport;
        _settings = settings;

        Partitions = new LocalPartitions(store, ownership);
        Shelf = new ParcelShelf(patience: 2 * settings.LongestCall);
        Server = new BatchServer(Partitions, Shelf, transport, settings);
        Lister = new ListServer(store, ownership, settings);
        var links = new PeerLinks(ownership, transport.Self, Connect, settings);
        Router = new Router(Partitions, ownership, diagnosis, links, settings);
    }

    /// <summary>The way into this silo's own state.</summary>
    public LocalPartitions Partitions { get; }

    /// <summary>Takes this silo's calls to their owners.</summary>
    public Router Router { get; }

    /// <summary>Carries out other silos' calls.</summary>
    public BatchServer Server { get; }

    public ParcelShelf Shelf { get; }

    public ListServer Lister { get; }

    /// <summary>Lists the states of the whole cluster.</summary>
    public IAsyncEnumerable<F2StoredState> ListAsync(GrainType? type, CancellationToken cancellationToken)
    {
        var silos = new RepeatableCalls<IListCalls>(_transport.Self, Lister, Connect, _settings);
        return new ClusterListing(_ownership, _diagnosis, silos, _settings, type).RunAsync(cancellationToken);
    }

    /// <summary>Frees what other silos have left here and not come back for. Call it about once a second.</summary>
    public void DropUnused()
    {
        Shelf.DropUnused();
        Server.DropUnused();
    }

    private StoreClient Connect(SiloAddress silo) => new(_transport.To(silo), _settings.Name);
}
