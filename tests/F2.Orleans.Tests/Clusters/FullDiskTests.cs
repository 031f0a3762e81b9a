using F2.Storage;
using F2.Storage.Io;

namespace F2.Orleans.Tests.Clusters;

public class FullDiskTests
{
    private const int Keys = 40;

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task A_silo_starts_and_reads_on_a_full_disk_and_with_its_reserve_takes_clears(bool hasReserve)
    {
        await using var cluster = new SimulatedCluster { Sizing = Tiny.Sizing with { KeepsReserve = true } };
        var node = await cluster.StartAsync(initialSiloCount: 1);
        var clients = new SimulatedClients(cluster, Keys);
        await clients.FillAsync();
        node.Crash();

        var disk = node.Remains!;
        foreach (var number in FileFamily.Reserve.NumbersIn(hasReserve ? [] : disk.Names))
        {
            disk.Replace(FileFamily.Reserve.NameOf(number), null);
        }

        disk.IsCopyOnWrite = true;
        disk.CapacityBytes = hasReserve ? disk.UsedBytes : 0;
        await cluster.StartAsync(disk, initialSiloCount: 1);
        await clients.CheckAllAsync();
        if (!hasReserve)
        {
            var refusal = await Assert.ThrowsAsync<F2StorageException>(() => clients.ChangeAsync(0, clear: true));
            Assert.Equal(F2StorageError.DiskFull, refusal.Error);
            disk.CapacityBytes = long.MaxValue;
        }

        for (var key = 0; key < Keys; key++)
        {
            await clients.ChangeAsync(key, clear: true);
        }

        await clients.CheckAllAsync();
    }
}
