using F2.Orleans.Cluster.State;

namespace F2.Orleans.Cluster;

/// <summary>The reasons why a store may not serve beside a peer. Each stops a start, and stops a running store's calls while it holds.</summary>
internal static class Admission
{
    public static string? Refusal(NodeStatus self, NodeStatus peer, int initialSiloCount)
    {
        var (isStarting, other) = (self.Phase == Phase.Starting, $"silo {peer.Silo} ({peer.Location})");
        if (peer.Phase == Phase.Starting && !isStarting)
        {
            return null;
        }

        if (peer.StoreId == self.StoreId)
        {
            return $"its directory is a copy of the one that {other} runs on: both are store {self.StoreId}. A new silo needs an empty DataDirectory.";
        }

        if (isStarting && initialSiloCount == 1 && self.Map is null)
        {
            return $"InitialSiloCount is 1, which means a single silo, but {other} is in the cluster too. Set InitialSiloCount to the number of silos, on each of them.";
        }

        if (self.Map is null || peer.Map is null)
        {
            return null;
        }

        if (self.Map.DatasetId != peer.Map.DatasetId)
        {
            return $"its directory belongs to dataset {self.Map.DatasetId}, and {other} has dataset {peer.Map.DatasetId}. Datasets are never merged. "
                + "Give this silo its own directory back, or an empty one with InitialSiloCount above 1.";
        }

        return peer.Map.IsLost(self.StoreId)
            ? $"its directory is store {self.StoreId}, which was declared lost, and its partitions have started again elsewhere. Its state is left as it is. "
                + "Give this silo an empty DataDirectory."
            : null;
    }
}
