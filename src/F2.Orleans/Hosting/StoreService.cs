using F2.Orleans.Cluster.Transport;
using F2.Orleans.Embedded;
using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.Messaging;
using F2.Orleans.Nodes;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;
using F2.Orleans.Transport;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Hosting;

/// <summary>
/// Passes calls from other silos to the provider that they name. Each leaves the service's scheduler at once, because
/// that runs one thing at a time.
/// </summary>
internal sealed class StoreService(GrainId id, Silo silo, ILoggerFactory loggerFactory, IServiceProvider services)
    : SiloOnlyService(id, silo, loggerFactory),
        IStoreService
{
    public Task<Outcome[]> Execute(string provider, Batch batch) =>
        Task.Run(() => PartsOf(provider).Server.ExecuteAsync(batch));

    public Task<Outcome[]> Collect(string provider, BatchQuery query) =>
        Task.Run(() => PartsOf(provider).Server.CollectAsync(query));

    public Task<bool> Upload(string provider, ParcelPiece piece) =>
        Task.Run(() => PartsOf(provider).Shelf.Write(piece));

    public Task<ParcelPiece?> Download(string provider, PieceRequest request) =>
        Task.Run(() => PartsOf(provider).Shelf.Read(request));

    public Task<Greeting?> Greet(string provider, Greeting caller) =>
        Task.Run(() => OpenNodeOf(provider).GreetAsync(caller));

    // The calls from here on belong to the embedded mode.
    public Task<ListPage?> List(string provider, ListRequest request) =>
        Task.Run(() => EmbeddedNodeOf(provider).Lister.ListAsync(request));

    public Task<NodeStatus?> Exchange(string provider, NodeStatus caller) =>
        Task.Run(() =>
        {
            if (NodeOf(provider) is null)
            {
                return Task.FromResult<NodeStatus?>(null);
            }

            return EmbeddedNodeOf(provider).Gossip.AnswerAsync(caller);
        });

    public Task<bool> Receive(string provider, HandoffStep step) =>
        Task.Run(() => EmbeddedNodeOf(provider).Receiver.ReceiveAsync(step));

    public Task<BackupReport?> Backup(string provider, BackupOrder order) =>
        Task.Run(() => EmbeddedNodeOf(provider).Backups.FollowAsync(order));

    private static F2UnavailableException NotOpen(string provider) =>
        new($"This silo has no open F2 grain storage '{provider}'.");

    private INode? NodeOf(string provider) => services.GetKeyedService<F2GrainStorage>(provider)?.NodeIfOpen;

    private INode OpenNodeOf(string provider) => NodeOf(provider) ?? throw NotOpen(provider);

    private ServingParts PartsOf(string provider) => OpenNodeOf(provider).Parts;

    private EmbeddedNode EmbeddedNodeOf(string provider)
    {
        if (OpenNodeOf(provider) is EmbeddedNode node)
        {
            return node;
        }

        throw new F2UnavailableException(
            $"This silo runs F2 grain storage '{provider}' over PostgreSQL, and the caller runs it embedded. "
                + "Give all silos the same mode."
        );
    }
}
