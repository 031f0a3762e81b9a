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
    : SiloOnlyService(id, silo, loggerFactory), IStoreService
{
    public Task<NodeStatus?> Exchange(string provider, NodeStatus caller) => Task.Run(() => NodeOf(provider)?.Gossip.AnswerAsync(caller) ?? Task.FromResult<NodeStatus?>(null));

    public Task<Outcome[]> Execute(string provider, Batch batch) => Task.Run(() => NodeOf(provider)!.Server.ExecuteAsync(batch));

    public Task<bool> Receive(string provider, HandoffStep step) => Task.Run(() => NodeOf(provider)!.Receiver.ReceiveAsync(step));

    public Task<ListPage?> List(string provider, ListRequest request) => Task.Run(() => NodeOf(provider)!.Lister.AnswerAsync(request));

    public Task<BackupReport?> Backup(string provider, BackupOrder order) => Task.Run(() => NodeOf(provider)!.Backups.AnswerAsync(order));

    private Node? NodeOf(string provider) => services.GetKeyedService<F2GrainStorage>(provider)?.NodeIfOpen;
}
