using F2.Orleans.Records;

namespace F2.Orleans.Tests.Simulation;

/// <summary>Fails if two running silos serve one partition at the same moment.</summary>
/// <param name="running">The silos that run now.</param>
/// <param name="epochServedBy">The epoch in which a silo serves a partition now, or null if it does not.</param>
/// <param name="nameOf">What a failure calls a silo.</param>
internal sealed class OwnerCheck<TNode>(
    Func<List<TNode>> running,
    Func<TNode, int, long?> epochServedBy,
    Func<TNode, object> nameOf
)
    where TNode : class
{
    public async Task RunAsync(CancellationToken stop)
    {
        while (!stop.IsCancellationRequested)
        {
            var nodes = running();
            for (var partition = 0; partition < GrainKey.PartitionCount; partition++)
            {
                Check(nodes, partition);
            }

            await Task.Delay(10, CancellationToken.None);
        }
    }

    private void Check(List<TNode> nodes, int partition)
    {
        TNode? first = null;
        long firstEpoch = 0;
        foreach (var node in nodes)
        {
            if (epochServedBy(node, partition) is not { } epoch)
            {
                continue;
            }

            // The partition may have moved between the two looks, so the first owner is looked at again.
            if (first is not null && epochServedBy(first, partition) == firstEpoch)
            {
                Assert.Fail($"Partition {partition} has two owners: {nameOf(first)} and {nameOf(node)}.");
            }

            first = node;
            firstEpoch = epoch;
        }
    }
}
