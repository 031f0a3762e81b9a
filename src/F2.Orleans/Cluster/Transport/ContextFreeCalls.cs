using System.Diagnostics.CodeAnalysis;
using F2.Orleans.Cluster.Backups;
using F2.Orleans.Cluster.Handoff;
using F2.Orleans.Cluster.Listing;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;

namespace F2.Orleans.Cluster.Transport;

/// <summary>
/// Calls another store without the request context of whoever set the call off. That context belongs to one request of
/// the application: it may hold credentials, or values that the other silo cannot deserialize.
/// </summary>
internal sealed class ContextFreeCalls(IStoreService service) : IStoreService
{
    public Task<NodeStatus?> Exchange(string provider, NodeStatus caller) =>
        CallAsync(() => service.Exchange(provider, caller));

    public Task<Outcome[]> Execute(string provider, Batch batch) => CallAsync(() => service.Execute(provider, batch));

    public Task<Outcome[]> Collect(string provider, BatchQuery query) =>
        CallAsync(() => service.Collect(provider, query));

    public Task<bool> Upload(string provider, ParcelPiece piece) => CallAsync(() => service.Upload(provider, piece));

    public Task<ParcelPiece?> Download(string provider, PieceRequest request) =>
        CallAsync(() => service.Download(provider, request));

    public Task<bool> Receive(string provider, HandoffStep step) => CallAsync(() => service.Receive(provider, step));

    public Task<ListPage?> List(string provider, ListRequest request) =>
        CallAsync(() => service.List(provider, request));

    public Task<BackupReport?> Backup(string provider, BackupOrder order) =>
        CallAsync(() => service.Backup(provider, order));

    /// <summary>Must be async: only then does the caller get its own context back.</summary>
    [SuppressMessage("Usage", "ORLEANS0014", Justification = "This is the caller of a grain service, not the service.")]
    private static async Task<T> CallAsync<T>(Func<Task<T>> call)
    {
        RequestContext.Clear();
        return await call().ConfigureAwait(false);
    }
}
