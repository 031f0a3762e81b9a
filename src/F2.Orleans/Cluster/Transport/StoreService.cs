using F2.Orleans.Cluster.Backups;
using F2.Orleans.Cluster.Handoff;
using F2.Orleans.Cluster.Listing;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Cluster.Transport;

/// <summary>Passes calls from other silos to the provider that they name. It leaves its scheduler at once, which runs one thing at a time.</summary>
internal sealed class StoreService(GrainId id, Silo silo, ILoggerFactory loggerFactory, IServiceProvider services)
    : SiloOnlyService(id, silo, loggerFactory),
        IStoreService
{
    public Task<NodeStatus?> Exchange(string provider, NodeStatus caller) =>
        Task.Run(() => NodeOf(provider)?.Gossip.AnswerAsync(caller) ?? Task.FromResult<NodeStatus?>(null));

    public Task<Outcome[]> Execute(string provider, Batch batch) =>
        Task.Run(() => OpenNode(provider).Server.ExecuteAsync(batch));

    public Task<Outcome[]> Collect(string provider, BatchQuery query) =>
        Task.Run(() => OpenNode(provider).Server.CollectAsync(query));

    public Task<bool> Upload(string provider, ParcelPiece piece) =>
        Task.Run(() => OpenNode(provider).Shelf.Write(piece));

    public Task<ParcelPiece?> Download(string provider, PieceRequest request) =>
        Task.Run(() => OpenNode(provider).Shelf.Read(request));

    public Task<bool> Receive(string provider, HandoffStep step) =>
        Task.Run(() => OpenNode(provider).Receiver.ReceiveAsync(step));

    public Task<ListPage?> List(string provider, ListRequest request) =>
        Task.Run(() => OpenNode(provider).Lister.AnswerAsync(request));

    public Task<BackupReport?> Backup(string provider, BackupOrder order) =>
        Task.Run(() => OpenNode(provider).Backups.AnswerAsync(order));

    private Node? NodeOf(string provider) => services.GetKeyedService<F2GrainStorage>(provider)?.NodeIfOpen;

    private Node OpenNode(string provider) =>
        NodeOf(provider) ?? throw new F2UnavailableException($"This silo has no open F2 grain storage '{provider}'.");
}
