using System.Collections.Concurrent;
using System.Diagnostics.Metrics;
using F2.Orleans.Health;
using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;
using F2.Storage;
using F2.Storage.Io;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Orleans.Storage;

namespace F2.Orleans.Tests.Operations;

public class MonitoringTests
{
    [Fact]
    public async Task The_instruments_follow_the_store_are_all_documented_and_end_with_it()
    {
        using var directory = new TempDirectory();
        using var readings = new Readings();
        await using (
            var silo = await TestSilo.StartAsync(directory.Path, options => options.MemoryBudgetBytes = 16 << 20)
        )
        {
            var (storage, id, state) = (silo.Storage, GrainId.Create("direct", "a"), new GrainState<string>("value"));
            readings.Store = $"{storage.StoreId}";
            var before = readings.Take();
            await storage.WriteStateAsync("state", id, state);
            await storage.WriteStateAsync("state", id, state);
            await storage.ReadStateAsync("state", id, state);
            await Assert.ThrowsAsync<InconsistentStateException>(() =>
                storage.WriteStateAsync("state", id, new GrainState<string>("stale", "1"))
            );
            await storage.CompactAsync();
            await storage.ReadStateAsync("state", id, state);
            await storage.ReadStateAsync("state", id, state);

            var after = readings.Take();
            string[] once =
            [
                "f2.reads hot_memory",
                "f2.reads cold",
                "f2.reads read_cache",
                "f2.writes append",
                "f2.writes in_place",
                "f2.write.conflicts",
                "f2.compactions hot_cold",
            ];
            Assert.All(once, name => Assert.Equal((name, 1), (name, after[name] - before[name])));
            Assert.Equal(
                (256, 0, 16 << 20),
                (after["f2.partitions served"], after["f2.partitions unserved"], after["f2.memory.limit"])
            );
            Assert.InRange(after["f2.memory.usage"], 1, 16 << 20);
            Assert.All(
                ["f2.tier.size cold", "f2.disk.io read", "f2.disk.io write", "f2.disk.usage", "f2.commit.duration"],
                name => Assert.True(after[name] > 0, name)
            );
            Assert.InRange(after["f2.commit.size"], 2, 3);

            var manual = await File.ReadAllTextAsync(Path.Combine(ChildProcess.RepositoryRoot, "docs/monitoring.md"));
            Assert.All(after.Keys.SelectMany(name => name.Split(' ')), word => Assert.Contains($"`{word}`", manual));
        }

        Assert.DoesNotContain("f2.memory.usage", readings.Take().Keys);
    }

    [Fact]
    public async Task The_health_check_is_registered_by_provider_name()
    {
        using var directory = new TempDirectory();
        await using var silo = await TestSilo.StartAsync(directory.Path, configure: silo =>
            silo.Services.AddHealthChecks().AddF2Check().AddF2Check("misspelt")
        );

        var report = await silo.Services.GetRequiredService<HealthCheckService>().CheckHealthAsync();

        Assert.Equal(HealthStatus.Healthy, report.Entries["f2-Default"].Status);
        Assert.Contains("no F2 provider of that name", report.Entries["f2-misspelt"].Description);
    }

    [Fact]
    public async Task A_failure_is_reported_with_the_status_that_its_registration_asks_for()
    {
        using var directory = new TempDirectory();
        await using var silo = await TestSilo.StartAsync(directory.Path, configure: silo =>
            silo.Services.AddHealthChecks()
                .AddF2Check(HealthStatus.Degraded)
                .AddF2Check(HealthStatus.Degraded, "misspelt", ["ready"])
                .AddF2Check("plain")
        );
        var health = silo.Services.GetRequiredService<HealthCheckService>();
        Assert.Equal(HealthStatus.Healthy, (await health.CheckHealthAsync()).Entries["f2-Default"].Status);

        silo.Store.Engine.Disk.Fail(new IOException("Input/output error"));
        var entries = (await health.CheckHealthAsync()).Entries;

        Assert.Equal(HealthStatus.Degraded, entries["f2-Default"].Status);
        Assert.Contains("takes no more writes", entries["f2-Default"].Description);
        Assert.Equal(HealthStatus.Degraded, entries["f2-misspelt"].Status);
        Assert.Equal(["ready"], entries["f2-misspelt"].Tags);
        Assert.Equal(HealthStatus.Unhealthy, entries["f2-plain"].Status);
    }

    [LinuxFact]
    public async Task A_silo_whose_directory_is_deleted_becomes_unhealthy_and_refuses_writes()
    {
        using var root = new TempDirectory();
        await using var silo = await TestSilo.StartAsync(root["data"], configure: silo =>
            silo.Services.AddHealthChecks().AddF2Check()
        );
        var health = silo.Services.GetRequiredService<HealthCheckService>();

        Directory.Move(root["data"], root["doomed"]);
        Directory.Delete(root["doomed"], recursive: true);
        await Gate.UntilAsync(async () => (await health.CheckHealthAsync()).Status == HealthStatus.Unhealthy);

        var failure = await Assert.ThrowsAsync<F2StorageException>(() =>
            silo.Storage.WriteStateAsync("state", GrainId.Create("direct", "a"), new GrainState<string>("lost"))
        );
        Assert.Contains("was deleted", failure.Message);
        Assert.False(Directory.Exists(root["data"]));
    }

    [Fact]
    public async Task A_full_disk_is_unhealthy_until_there_is_room_and_a_failed_sync_for_good()
    {
        await using var cluster = new SimulatedCluster();
        var node = await cluster.StartAsync(initialSiloCount: 1);
        await AssertHealthAsync(node, HealthStatus.Healthy, "");

        node.Disk.CapacityBytes = 0;
        await Assert.ThrowsAsync<F2StorageException>(() =>
            node.Node.Store.UpsertAsync(SimulatedClients.KeyOf(0), new byte[100_000]).AsTask()
        );
        await AssertHealthAsync(node, HealthStatus.Unhealthy, "the disk is full");
        node.Disk.CapacityBytes = long.MaxValue;
        await AssertHealthAsync(node, HealthStatus.Healthy, "");

        node.Disk.Before = io => _ = io.Kind == IoKind.Sync ? throw new IOException("Input/output error", 5) : 0;
        await Assert.ThrowsAsync<F2StorageException>(() =>
            node.Node.Store.UpsertAsync(SimulatedClients.KeyOf(0), new byte[1]).AsTask()
        );
        await AssertHealthAsync(node, HealthStatus.Unhealthy, "takes no more writes");
    }

    [Fact]
    public async Task Damage_and_missing_partitions_are_degraded_and_named()
    {
        await using var cluster = new SimulatedCluster();
        var node = await cluster.StartAsync();
        await AssertHealthAsync(node, HealthStatus.Degraded, "no dataset yet");
        var other = await cluster.StartAsync();
        await new SimulatedClients(cluster, 40).FillAsync();
        await Gate.UntilAsync(async () => (await CheckAsync(node)).Status == HealthStatus.Healthy);

        other.Crash();
        await Gate.UntilAsync(() => node.Node.Peers.Find(other.Node.Self.Id) is null);
        await AssertHealthAsync(
            node,
            HealthStatus.Degraded,
            $"partitions are not served by store {other.Node.Self.Id}"
        );

        await node.Node.Store.CompactAsync();
        await using var reopened = await node.Disk.AfterKill().OpenAsync();
        var key = (
            await reopened.ScanAsync().FirstAsync(record => GrainKey.PartitionOf(record.Key.Span) != ushort.MaxValue)
        ).Key;
        await node.Node.DisposeAsync();
        await AssertHealthAsync(node, HealthStatus.Unhealthy, "is not open");
        node.Crash();
        var restarted = await cluster.StartAsync(node.Remains);
        restarted.Disk.OnTheWire = (io, bytes) =>
        {
            bytes[..(io.Is(IoKind.Read, FileFamily.Cold) ? bytes.Length : 0)].Clear();
            return bytes.Length;
        };
        await Assert.ThrowsAsync<F2StorageException>(() => restarted.Node.Store.GetAsync(key.ToArray()));
        await AssertHealthAsync(restarted, HealthStatus.Degraded, "is damaged at offset");
    }

    private static Task<HealthCheckResult> CheckAsync(SimulatedNode node) =>
        new NodeHealthCheck("test", node.Node).CheckHealthAsync(new HealthCheckContext());

    private static async Task AssertHealthAsync(SimulatedNode node, HealthStatus status, string description)
    {
        var result = await CheckAsync(node);
        Assert.Equal(status, result.Status);
        Assert.Contains(description, result.Description ?? "");
    }

    /// <summary>One store's measurements, by instrument and attribute. A histogram's are summed.</summary>
    private sealed class Readings : IDisposable
    {
        private readonly MeterListener _listener = new();
        private readonly ConcurrentDictionary<string, double> _values = new();

        public Readings()
        {
            _listener.InstrumentPublished = (instrument, listener) =>
            {
                if (instrument.Meter.Name == "F2")
                {
                    listener.EnableMeasurementEvents(instrument);
                }
            };
            _listener.SetMeasurementEventCallback<long>((instrument, value, tags, _) => Add(instrument, value, tags));
            _listener.SetMeasurementEventCallback<double>((instrument, value, tags, _) => Add(instrument, value, tags));
            _listener.Start();
        }

        public string? Store { get; set; }

        public Dictionary<string, double> Take()
        {
            _listener.RecordObservableInstruments();
            var taken = _values.ToDictionary();
            _values.Clear();
            return taken;
        }

        public void Dispose() => _listener.Dispose();

        private void Add(Instrument instrument, double value, ReadOnlySpan<KeyValuePair<string, object?>> tags)
        {
            if (
                tags is [{ Key: "f2.store.name", Value: "Default" }, { Key: "f2.store.id", Value: var id }, .. var rest]
                && id.Equals(Store)
            )
            {
                _values.AddOrUpdate(
                    rest.IsEmpty ? instrument.Name : $"{instrument.Name} {rest[0].Value}",
                    value,
                    (_, sum) => sum + value
                );
            }
        }
    }
}
