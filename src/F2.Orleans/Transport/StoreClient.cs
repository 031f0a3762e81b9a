using F2.Orleans.Cluster.Transport;
using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;

namespace F2.Orleans.Transport;

/// <summary>
/// Calls one provider on another silo. Each part sees only the few calls that it makes.
/// </summary>
/// <remarks>
/// No call carries the request context of whoever set it off. That context belongs to one request of the application:
/// it may hold credentials, or values that the other silo cannot deserialize.
/// </remarks>
internal sealed class StoreClient(IStoreService service, string provider)
    : IBatchCalls,
        IListCalls,
        IGossipCalls,
        IHandoffCalls,
        IBackupCalls,
        IGreetingCalls
{
    public Task<Outcome[]> ExecuteAsync(Batch batch) => CallAsync(() => service.Execute(provider, batch));

    public Task<Outcome[]> CollectAsync(BatchQuery query) => CallAsync(() => service.Collect(provider, query));

    public Task<bool> UploadAsync(ParcelPiece piece) => CallAsync(() => service.Upload(provider, piece));

    public Task<ParcelPiece?> DownloadAsync(PieceRequest request) =>
        CallAsync(() => service.Download(provider, request));

    public Task<ListPage?> ListAsync(ListRequest request) => CallAsync(() => service.List(provider, request));

    public Task<NodeStatus?> ExchangeAsync(NodeStatus caller) => CallAsync(() => service.Exchange(provider, caller));

    public Task<bool> ReceiveAsync(HandoffStep step) => CallAsync(() => service.Receive(provider, step));

    public Task<BackupReport?> FollowAsync(BackupOrder order) => CallAsync(() => service.Backup(provider, order));

    public Task<Greeting?> GreetAsync(Greeting caller) => CallAsync(() => service.Greet(provider, caller));

    /// <summary>Must be async: only then does the caller get its own context back.</summary>
    private static async Task<T> CallAsync<T>(Func<Task<T>> call)
    {
        RequestContext.Clear();
        return await call().ConfigureAwait(false);
    }
}
