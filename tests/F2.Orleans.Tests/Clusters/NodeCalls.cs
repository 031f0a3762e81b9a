using System.Text;
using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Tests.Clusters;

/// <summary>Short ways to call a simulated node, with numbers as keys and text as values.</summary>
internal static class NodeCalls
{
    public static int PartitionOf(int key) => GrainKey.PartitionOf(SimulatedClients.KeyOf(key));

    public static IEnumerable<int> KeysServedBy(this SimulatedNode node, int keyCount) =>
        Enumerable.Range(0, keyCount).Where(key => node.Node.Self.Serves(PartitionOf(key)));

    public static async Task<Outcome> ExecuteAsync(this SimulatedNode node, Operation call)
    {
        var router = node.Node.Parts.Router;
        if (call.IsRead)
        {
            return await router.ReadAsync(call.Key, default);
        }

        var result = await router.ChangeAsync(call, default);
        return new Outcome(result.Succeeded ? OutcomeKind.Done : OutcomeKind.Conflict, result.Version.Value);
    }

    public static async Task<(string? Text, long Version)> ReadAsync(this SimulatedNode node, int key)
    {
        var read = new Operation(OperationKind.Read, SimulatedClients.KeyOf(key));
        var found = await node.Node.Parts.Router.ReadAsync(read.Key, default);
        return (found.Version.Exists ? TextOf(found.Value) : null, found.VersionNumber);
    }

    /// <summary>Writes a key, or clears it for null, and fails on a conflict.</summary>
    public static async Task WriteAsync(this SimulatedNode node, int key, string? text, long? expected = null)
    {
        var change = text is null
            ? new Operation(OperationKind.Clear, SimulatedClients.KeyOf(key), Expected: expected)
            : new Operation(
                OperationKind.Write,
                SimulatedClients.KeyOf(key),
                StoredValue.Of(ValueKind.Serialized, text.Utf8()),
                expected
            );
        Assert.True((await node.Node.Parts.Router.ChangeAsync(change, default)).Succeeded);
    }

    public static Task WriteAllAsync(this SimulatedNode node, int keyCount, string text) =>
        Task.WhenAll(Enumerable.Range(0, keyCount).Select(key => node.WriteAsync(key, text)));

    /// <summary>What the node's own disk has for a key, whether or not it serves that.</summary>
    public static async Task<string?> StoredAsync(this SimulatedNode node, int key) =>
        (await node.Node.Store.GetAsync(SimulatedClients.KeyOf(key))).Value is { } value ? TextOf(value) : null;

    /// <summary>
    /// Waits until every running node has looked at its state many times, to show that something does not happen.
    /// </summary>
    public static async Task LetGossipRunAsync(this SimulatedCluster cluster)
    {
        for (var round = 0; round < 10; round++)
        {
            await Task.WhenAll(cluster.Serving.Select(node => node.Node.Gossip.PollAllAsync()));
            cluster.Serving.ForEach(node => node.Node.News.Announce());
            await Task.Delay(20);
        }
    }

    /// <summary>No message times out unless the test says so, however slow the machine is.</summary>
    public static NodeSettings WithPatientCalls(NodeSettings settings) => settings with { CallTimeout = Gate.Patience };

    /// <summary>
    /// Lets a source's handoff be staged, and from then on loses all messages and replies between it and the others.
    /// </summary>
    public static void CutOffAfterLastStep(this SimulatedCluster cluster, SimulatedNode source)
    {
        var staged = new TaskCompletionSource();
        cluster.Network = async message =>
        {
            var mayBeCut = message.Content is not HandoffStep && (message.From == source || message.To == source);
            ThrowIf(mayBeCut && staged.Task.IsCompleted);
            await message.Deliver();
            ThrowIf(mayBeCut && staged.Task.IsCompleted);
            if (message.Content is HandoffStep { IsLast: true })
            {
                staged.TrySetResult();
            }
        };

        static void ThrowIf(bool isCut)
        {
            if (isCut)
            {
                throw new TimeoutException();
            }
        }
    }

    private static string TextOf(ReadOnlyMemory<byte> value) =>
        Encoding.UTF8.GetString(StoredValue.Parse(value).Payload.Span);
}
