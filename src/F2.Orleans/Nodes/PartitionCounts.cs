using F2.Storage.Hosting;

namespace F2.Orleans.Nodes;

/// <summary>The partitions, counted by what one silo does with them.</summary>
internal readonly record struct PartitionCounts(int Served, int Sending, int Receiving, int Unserved)
{
    public static void Report(HostMetrics metrics, Func<PartitionCounts> count) =>
        metrics.AddLevels(
            "f2.partitions",
            "{partition}",
            "Partitions that this store serves, sends or receives, and those that no store serves.",
            "f2.partition.state",
            () => count().ByState()
        );

    private (string Kind, long Value)[] ByState() =>
        [("served", Served), ("sending", Sending), ("receiving", Receiving), ("unserved", Unserved)];
}
