using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.Simulation;

/// <summary>Fails if two running silos serve one partition at the same moment.</summary>
internal static class OwnerCheck
{
    public static async Task RunAsync(SimulatedCluster cluster, CancellationToken stop)
    {
        while (!stop.IsCancellationRequested)
        {
            var nodes = cluster.Serving;
            for (var partition = 0; partition < GrainKey.PartitionCount; partition++)
            {
                Check(nodes, partition);
            }

            await Task.Delay(10, CancellationToken.None);
        }
    }

    private static void Check(List<SimulatedNode> nodes, int partition)
    {
        SimulatedNode? first = null;
        long firstEpoch = 0;
        foreach (var node in nodes)
        {
            if (EpochServedBy(node, partition) is not { } epoch)
            {
                continue;
            }

            // The partition may have moved between the two looks, so the first owner is looked at again.
            if (first is not null && EpochServedBy(first, partition) == firstEpoch)
            {
                Assert.Fail($"Partition {partition} has two owners: {first.Node.Self.Id} and {node.Node.Self.Id}.");
            }

            first = node;
            firstEpoch = epoch;
        }
    }

    private static long? EpochServedBy(SimulatedNode node, int partition)
    {
        var epoch = node.Node.Keeper.State.Holdings[partition].Epoch;
        return node.Node.Self.Serves(partition) && node.IsAlive ? epoch : null;
    }
}
