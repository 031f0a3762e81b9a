using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;
using Orleans.Services;

// Orleans derives the service's address from this namespace and the interface's name, and no alias pins it.
// Changing either would break a rolling upgrade.
namespace F2.Orleans.Cluster.Transport;

/// <summary>
/// Every call between the silos of a cluster, as Orleans carries it. Any may be lost, lose its reply, or arrive late
/// or twice. <c>StoreClient</c> sends them, and <c>StoreService</c> passes them to the part that answers.
/// </summary>
[Alias("f2.service")]
internal interface IStoreService : IGrainService
{
    [Alias("exchange")]
    Task<NodeStatus?> Exchange(string provider, NodeStatus caller);

    [Alias("execute")]
    Task<Outcome[]> Execute(string provider, Batch batch);

    [Alias("collect")]
    Task<Outcome[]> Collect(string provider, BatchQuery query);

    [Alias("upload")]
    Task<bool> Upload(string provider, ParcelPiece piece);

    [Alias("download")]
    Task<ParcelPiece?> Download(string provider, PieceRequest request);

    [Alias("receive")]
    Task<bool> Receive(string provider, HandoffStep step);

    [Alias("list")]
    Task<ListPage?> List(string provider, ListRequest request);

    [Alias("backup")]
    Task<BackupReport?> Backup(string provider, BackupOrder order);

    [Alias("greet")]
    Task<Greeting?> Greet(string provider, Greeting caller);
}
