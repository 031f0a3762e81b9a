using F2.Orleans.Embedded.Membership;
using F2.Orleans.Records;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded;

/// <summary>Counts the partitions by what this store does with them.</summary>
internal sealed class PartitionMetrics(OwnStore self, PeerTable peers, HandoffBoard handoffs)
{
    public void AddTo(StoreHost host) =>
        host.AddLevels(
            "f2.partitions",
            "{partition}",
            "Partitions that this store serves, sends or receives, and those that no store serves.",
            "f2.partition.state",
            Count
        );

    private (string Kind, long Value)[] Count() =>
        [
            ("served", Enumerable.Range(0, GrainKey.PartitionCount).Count(self.Serves)),
            ("sending", handoffs.Transfers.Count),
            ("receiving", self.State.Holdings.Count(holding => holding.IsIncoming)),
            ("unserved", peers.UnservedPartitions().Count()),
        ];
}
