using F2.Orleans.Embedded.Handoff;
using F2.Orleans.Listing;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Tests.Clusters;

/// <summary>A scan keeps the cold log's files, so a handoff or a listing that ends early must end its scan.</summary>
public class AbandonedScanTests
{
    private const int Keys = 2000;

    private static readonly int[] AllPartitions = [.. Enumerable.Range(0, GrainKey.PartitionCount)];

    [Fact]
    public async Task A_handoff_that_ends_during_a_disk_read_lets_go_of_the_files()
    {
        await using var cluster = new SimulatedCluster { Sizing = Tiny.Manual };
        var node = await StartWithColdStatesAsync(cluster);
        var read = Gate.OnRead(node.Disk, _ => true);
        var scan = new HandoffScan(node.Node.Store, AllPartitions);
        var batch = scan.ReadBatchAsync();
        await read.Reached;
        Assert.Equal(1, CountPins(node.Node.Store));

        var disposal = scan.DisposeAsync().AsTask();
        read.Open();
        await disposal.WaitAsync(Gate.Patience);

        Assert.True(batch.IsCompleted);
        Assert.Equal(0, CountPins(node.Node.Store));
    }

    [Fact]
    public async Task A_listing_that_is_closed_before_its_last_page_lets_go_of_the_files()
    {
        await using var cluster = new SimulatedCluster { Sizing = Tiny.Manual };
        var node = await StartWithColdStatesAsync(cluster);
        var request = new ListRequest(Guid.NewGuid(), Sequence: 0, AllPartitions, Type: null, MaxMessageBytes: 400);
        var page = await node.Node.Lister.ListAsync(request);
        Assert.False(page!.IsLast);
        Assert.Equal(1, CountPins(node.Node.Store));

        await node.Node.Lister.ListAsync(request with { Sequence = ListRequest.Close });

        await Gate.UntilAsync(() => CountPins(node.Node.Store) == 0);
        Assert.Empty(node.Node.Lister.PartitionsInUse());
    }

    private static async Task<SimulatedNode> StartWithColdStatesAsync(SimulatedCluster cluster)
    {
        var node = await cluster.StartAsync(initialSiloCount: 1);
        await new SimulatedClients(cluster, Keys).FillAsync();
        await node.Node.Store.CompactAsync();
        return node;
    }

    private static int CountPins(F2Store store) => store.Engine.Tiers.ScanPins.ListRanges().Count;
}
