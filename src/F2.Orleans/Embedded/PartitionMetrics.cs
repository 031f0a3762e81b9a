using F2.Orleans.Embedded.Membership;
using F2.Orleans.Nodes;
using F2.Orleans.Records;

namespace F2.Orleans.Embedded;

/// <summary>Counts the partitions by what this store does with them.</summary>
internal sealed class PartitionMetrics(OwnStore self, PeerTable peers, HandoffBoard handoffs)
{
    public PartitionCounts Count() =>
        new(
            Served: Enumerable.Range(0, GrainKey.PartitionCount).Count(self.Serves),
            Sending: handoffs.Transfers.Count,
            Receiving: self.State.Holdings.Count(holding => holding.IsIncoming),
            Unserved: peers.UnservedPartitions().Count()
        );
}
