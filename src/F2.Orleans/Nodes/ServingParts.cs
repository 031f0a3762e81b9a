using F2.Orleans.Messaging;
using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;
using F2.Orleans.Transport;

namespace F2.Orleans.Nodes;

/// <summary>The parts that take calls on grain state to their owners. They are the same in every mode.</summary>
internal sealed class ServingParts
{
    public ServingParts(
        IPartitions partitions,
        IOwnership ownership,
        IDiagnosis diagnosis,
        ITransport transport,
        NodeSettings settings
    )
    {
        Shelf = new ParcelShelf(patience: 2 * settings.LongestCall);
        Server = new BatchServer(partitions, Shelf, transport, settings);
        var links = new PeerLinks(ownership, transport.Self, Connect, settings);
        Router = new Router(partitions, ownership, diagnosis, links, settings);

        StoreClient Connect(SiloAddress silo) => new(transport.To(silo), settings.Name);
    }

    /// <summary>Takes this silo's calls to their owners.</summary>
    public Router Router { get; }

    /// <summary>Carries out other silos' calls.</summary>
    public BatchServer Server { get; }

    public ParcelShelf Shelf { get; }

    /// <summary>Frees what other silos have left here and not come back for. Call it about once a second.</summary>
    public void DropUnused()
    {
        Shelf.DropUnused();
        Server.DropUnused();
    }
}
