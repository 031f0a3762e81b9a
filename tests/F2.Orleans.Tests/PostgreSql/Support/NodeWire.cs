using F2.Orleans.Cluster.Transport;
using F2.Orleans.Embedded.Backups;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Embedded.State;
using F2.Orleans.Listing;
using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.Routing;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>A call between two nodes. <paramref name="Deliver"/> can be run any number of times, at any time.</summary>
internal sealed record NodeMessage(TestNode From, TestNode To, object Content, Func<Task> Deliver);

/// <summary>Carries one node's calls to another, through <see cref="NodeCluster.Network"/>.</summary>
internal sealed class NodeWire(NodeCluster cluster, TestNode sender, TestNode target) : IStoreService
{
    public Task<Greeting> Greet(string provider, Greeting caller) =>
        CallAsync(caller, () => target.Node.GreetAsync(caller));

    public Task<Outcome[]> Execute(string provider, Batch batch) =>
        CallAsync(batch, () => target.Node.Parts.Server.ExecuteAsync(batch));

    public Task<Outcome[]> Collect(string provider, BatchQuery query) =>
        CallAsync(query, () => target.Node.Parts.Server.CollectAsync(query));

    public Task<bool> Upload(string provider, ParcelPiece piece) =>
        CallAsync(piece, () => Task.FromResult(target.Node.Parts.Shelf.Write(piece)));

    public Task<ParcelPiece> Download(string provider, PieceRequest request) =>
        CallAsync(request, () => Task.FromResult(target.Node.Parts.Shelf.Read(request)));

    public Task<NodeStatus> Exchange(string provider, NodeStatus caller) => throw EmbeddedOnly();

    public Task<bool> Receive(string provider, HandoffStep step) => throw EmbeddedOnly();

    public Task<ListPage> List(string provider, ListRequest request) => throw EmbeddedOnly();

    public Task<BackupReport> Backup(string provider, BackupOrder order) => throw EmbeddedOnly();

    private static NotSupportedException EmbeddedOnly() => new("Only the embedded mode makes this call.");

    private static void ThrowUnlessAlive(TestNode node)
    {
        if (!node.IsAlive)
        {
            throw new SiloUnavailableException();
        }
    }

    private async Task<T> CallAsync<T>(object content, Func<Task<T>> handle)
    {
        await Task.Yield();
        ThrowUnlessAlive(sender);
        var reply = new TaskCompletionSource<T>();
        await cluster.Network(new NodeMessage(sender, target, content, DeliverAsync));
        ThrowUnlessAlive(sender);
        return await reply.Task;

        async Task DeliverAsync()
        {
            ThrowUnlessAlive(target);
            var result = await handle();
            ThrowUnlessAlive(target);
            reply.TrySetResult(result);
        }
    }
}
