using F2.Orleans.Cluster.State;

namespace F2.Orleans.Cluster;

/// <summary>Tells an operator why state is not served, and what to do. Each answer is one or more whole sentences.</summary>
internal sealed class Diagnosis(Node node)
{
    public string OfMissingDataset()
    {
        if (Describe(node.Failures.All) is { } failures)
        {
            return $"It creates none while a silo that may have one cannot be asked. {failures}";
        }

        return "Start a silo that has one, or, for a first deployment, "
            + $"{node.Settings.InitialSiloCount} silos with empty directories, as InitialSiloCount says.";
    }

    public string OfPartition(ClusterMap map, int partition)
    {
        if (Histories.Describe(map, contested => contested == partition) is { } conflict)
        {
            return conflict;
        }

        if (node.Refusal is { } refusal)
        {
            return $"This silo serves no state, because {refusal}";
        }

        return OfStore(map, map.Partitions[partition].Owner);
    }

    /// <summary>Why a store does not answer for some or all of its partitions.</summary>
    public string OfStore(ClusterMap map, Guid store)
    {
        var status = store == node.Id ? node.Status() : node.Peers.Find(store);
        if (status is { IsRestoring: true })
        {
            return OfRestore(map);
        }

        if (store != node.Id && Describe(node.Failures.MaybeOf(store)) is { } failures)
        {
            return failures;
        }

        if (status is not null)
        {
            return "Its silo is up. It is busy, or it was restored and lacks the partition: see its log.";
        }

        if (map.IsLost(store))
        {
            return "It was declared lost. Its partitions start again once all other stores are up and serving.";
        }

        if (node.Peers.All.FirstOrDefault(peer => peer.StoreId == store) is { } starting)
        {
            return $"Silo {starting.Silo} runs on it, but is still starting or is refused: see its log.";
        }

        return "Start a silo on that directory. If its disk is gone for good, restore its backup, or, without one, call DeclareLostAsync.";
    }

    private static string? Describe(IEnumerable<SiloFailure> failures) =>
        string.Join(' ', failures) is { Length: > 0 } text ? text : null;

    private string OfRestore(ClusterMap map)
    {
        if (Describe(node.Failures.All) is { } failures)
        {
            return $"It was restored, and waits to hear from every silo. {failures}";
        }

        var away = map.Members().Where(store => node.SiloOf(store) is null).Select(map.Describe).ToList();
        if (away.Count > 0)
        {
            return $"It was restored, and waits to hear from {string.Join(" and ", away)}. Start the silo of each.";
        }

        var known = RestoreFence.CountStores(map, node.Peers.All.Append(node.Status()));
        return $"It was restored from a time when the cluster had {known} of the {node.Settings.InitialSiloCount} stores "
            + "that InitialSiloCount names, so a store that it does not know may have taken partitions since. "
            + "Start the silo of that store. If there is none, or its disk is gone for good, call ConfirmRestoreAsync.";
    }
}
