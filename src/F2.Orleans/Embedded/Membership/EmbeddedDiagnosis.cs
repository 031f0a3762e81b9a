using F2.Orleans.Embedded.State;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;

namespace F2.Orleans.Embedded.Membership;

/// <summary>Why embedded stores do not serve something. Each answer is one or more whole sentences.</summary>
internal sealed class EmbeddedDiagnosis(OwnStore self, PeerTable peers, SiloFailures failures, NodeSettings settings)
    : IDiagnosis
{
    public string? Refusal => self.Refusal;

    public bool NeedsOperator(int partition) => self.Map?.IsContested(partition) == true;

    public Outage OutageOf(int partition)
    {
        if (self.Map is not { } map)
        {
            return new Outage(Owner: null, OfMissingDataset());
        }

        return new Outage(map.Describe(map.Partitions[partition].Owner), OfPartition(map, partition));
    }

    public IEnumerable<string> DescribeOutages()
    {
        if (self.Map is not { } map)
        {
            yield return $"There is no dataset yet. {OfMissingDataset()}";
            yield break;
        }

        if (Histories.Describe(map, _ => true) is { } conflict)
        {
            yield return conflict;
        }

        var unserved = peers.UnservedPartitions().Where(partition => !map.IsContested(partition));
        foreach (var (store, count) in unserved.CountBy(partition => map.Partitions[partition].Owner))
        {
            yield return $"{count} partitions are not served by {map.Describe(store)}. {OfStore(map, store)}";
        }
    }

    public string OfMissingDataset()
    {
        if (Describe(failures.All) is { } unasked)
        {
            return $"It creates none while a silo that may have one cannot be asked. {unasked}";
        }

        return "Start a silo that has one, or, for a first deployment, "
            + $"{settings.InitialSiloCount} silos with empty directories, as InitialSiloCount says.";
    }

    /// <summary>Why a store does not answer for some or all of its partitions.</summary>
    public string OfStore(ClusterMap map, Guid store)
    {
        var status = peers.StatusOf(store);
        if (status is { IsRestoring: true })
        {
            return OfRestore(map);
        }

        if (store != self.Id && Describe(failures.MaybeOf(store)) is { } unasked)
        {
            return unasked;
        }

        if (status is not null)
        {
            return "Its silo is up. It is busy, or it was restored and lacks the partition: see its log.";
        }

        if (map.IsLost(store))
        {
            return "It was declared lost. Its partitions start again once all other stores are up and serving.";
        }

        if (peers.All.FirstOrDefault(peer => peer.StoreId == store) is { } starting)
        {
            return $"Silo {starting.Silo} runs on it, but is still starting or is refused: see its log.";
        }

        return "Start a silo on that directory. "
            + "If its disk is gone for good, restore its backup, or, without one, call DeclareLostAsync.";
    }

    private static string? Describe(IEnumerable<SiloFailure> some)
    {
        var text = string.Join(' ', some);
        return text.Length == 0 ? null : text;
    }

    private string OfPartition(ClusterMap map, int partition)
    {
        if (Histories.Describe(map, contested => contested == partition) is { } conflict)
        {
            return conflict;
        }

        if (self.Refusal is { } refusal)
        {
            return $"This silo serves no state, because {refusal}";
        }

        return OfStore(map, map.Partitions[partition].Owner);
    }

    private string OfRestore(ClusterMap map)
    {
        if (Describe(failures.All) is { } unasked)
        {
            return $"It was restored, and waits to hear from every silo. {unasked}";
        }

        var away = map.Members().Where(store => peers.SiloOf(store) is null).Select(map.Describe).ToList();
        if (away.Count > 0)
        {
            return $"It was restored, and waits to hear from {string.Join(" and ", away)}. Start the silo of each.";
        }

        var known = Witnesses.CountStores(map, peers.All.Append(self.Status()));
        return $"It was restored from a time when the cluster had {known} of the {settings.InitialSiloCount} stores "
            + "that InitialSiloCount names, so a store that it does not know may have taken partitions since. "
            + "Start the silo of that store. If there is none, or its disk is gone for good, call ConfirmRestoreAsync.";
    }
}
