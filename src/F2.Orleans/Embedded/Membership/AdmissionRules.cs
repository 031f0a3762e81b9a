using F2.Orleans.Embedded.State;

namespace F2.Orleans.Embedded.Membership;

/// <summary>
/// The reasons why a store may not serve beside a peer, each as the rest of a sentence after "because".
/// </summary>
internal static class AdmissionRules
{
    /// <summary>Returns null if it may.</summary>
    public static string? Refusal(NodeStatus self, NodeStatus peer, int initialSiloCount)
    {
        // A peer that is starting will refuse itself.
        if (peer.Phase == Phase.Starting && self.Phase != Phase.Starting)
        {
            return null;
        }

        // Of a restored directory and the one that it has replaced, only the replaced one is turned away.
        var isSameStore = peer.StoreId == self.StoreId;
        if (isSameStore && self.Map?.HasReplaced(peer) == true)
        {
            return null;
        }

        if (isSameStore && peer.Map?.HasReplaced(self) != true)
        {
            return $"its directory is a copy of the one that {Describe(peer)} runs on: both are store {self.StoreId}. "
                + "A new silo needs an empty DataDirectory.";
        }

        if (initialSiloCount == 1 && self.Map is null)
        {
            return $"InitialSiloCount is 1, which means a single silo, but {Describe(peer)} is in the cluster too. "
                + "Set InitialSiloCount to the number of silos, on each of them.";
        }

        if (self.Map is null || peer.Map is null)
        {
            return null;
        }

        if (self.Map.DatasetId != peer.Map.DatasetId)
        {
            return $"its directory belongs to dataset {self.Map.DatasetId}, "
                + $"and {Describe(peer)} has dataset {peer.Map.DatasetId}. Datasets are never merged. "
                + "Give this silo its own directory back, or an empty one with InitialSiloCount above 1.";
        }

        if (peer.Map.IsLost(self.StoreId))
        {
            return $"its directory is store {self.StoreId}, which was declared lost, "
                + "and its partitions have started again elsewhere. "
                + "Its state is left as it is. Give this silo an empty DataDirectory.";
        }

        if (peer.Map.HasReplaced(self))
        {
            return $"its directory is store {self.StoreId}, and a restored copy of that store has taken its place. "
                + "Its state is left as it is. Start this silo on the restored directory. "
                + "To go back to this one instead, and lose what the restored one has stored, "
                + "pass it through 'f2 backup' and 'f2 restore'.";
        }

        return null;
    }

    /// <summary>Whether a store that may not serve beside a peer is the one of the two that leaves for good.</summary>
    public static bool MustLeave(NodeStatus self, NodeStatus peer)
    {
        var isDisowned = peer.Map is { } map && (map.IsLost(self.StoreId) || map.HasReplaced(self));
        var startedLater = peer.Silo.CompareTo(self.Silo) < 0;
        return self.Phase == Phase.Starting || isDisowned || startedLater;
    }

    private static string Describe(NodeStatus peer) => $"silo {peer.Silo} ({peer.Location})";
}
