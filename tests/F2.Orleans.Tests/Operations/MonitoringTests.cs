using System.Collections.Concurrent;
using System.Diagnostics.Metrics;
using F2.Orleans.Health;
using F2.Orleans.PostgreSql;
using F2.Orleans.Records;
using F2.Orleans.Tests.Clusters;
using F2.Storage;
using F2.Storage.Io;
using F2.TestServers;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Orleans.Storage;

namespace F2.Orleans.Tests.Operations;

public abstract class MonitoringTests : ModeTests
{
    [ModeFact]
    public async Task The_health_check_is_registered_by_provider_name()
    {
        await using var silo = await StartSiloAsync(configure: silo =>
            silo.Services.AddHealthChecks().AddF2Check().AddF2Check("misspelt")
        );

        var report = await silo.Services.GetRequiredService<HealthCheckService>().CheckHealthAsync();

        Assert.Equal(HealthStatus.Healthy, report.Entries["f2-Default"].Status);
        Assert.Contains("no F2 provider of that name", report.Entries["f2-misspelt"].Description);
    }

    [ModeFact]
    public async Task The_instruments_count_each_silos_partitions_and_the_states_that_move_in()
    {
        using var readings = new Readings();
        await using var cluster = NewCluster(initialSiloCount: 2, (silo, _) =>
            Mode.AddStorage(silo.AddMemoryGrainStorage("old"), options => options.MoveInFrom = "old")
        );
        await cluster.StartAsync("a", "b");
        await cluster.UntilBalancedAsync("a", stores: 2);
        var storage = cluster.Storage("a");
        var old = cluster["a"].ServiceProvider.GetRequiredKeyedService<IGrainStorage>("old");
        await old.WriteStateAsync("state", StateCalls.IdOf("key"), new GrainState<string>("old"));
        await storage.GetAsync("key");

        var status = await storage.GetClusterStatusAsync();
        var share = status.Partitions.Count(partition => partition.Owner == storage.StoreId);
        readings.Store = $"{storage.StoreId}";
        await Gate.UntilAsync(() =>
        {
            var taken = readings.Take();
            return taken["f2.partitions served"] == share && taken["f2.partitions unserved"] == 0;
        });
        Assert.Equal(1, readings.Take()["f2.moved_in"]);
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

    public sealed class Embedded : MonitoringTests
    {
        [Fact]
        public async Task The_instruments_follow_the_store_are_all_documented_and_end_with_it()
        {
            using var readings = new Readings();
            await using (var silo = await StartSiloAsync(options => options.MemoryBudgetBytes = 16 << 20))
            {
                var (storage, id, state) = (
                    silo.Storage,
                    GrainId.Create("direct", "a"),
                    new GrainState<string>("value")
                );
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

                var manual = await File.ReadAllTextAsync(
                    Path.Combine(ChildProcess.RepositoryRoot, "docs/monitoring.md")
                );
                Assert.All(after.Keys.SelectMany(name => name.Split(' ')), word =>
                    Assert.Contains($"`{word}`", manual)
                );
            }

            Assert.DoesNotContain("f2.memory.usage", readings.Take().Keys);
        }

        [Fact]
        public async Task A_failure_is_reported_with_the_status_that_its_registration_asks_for()
        {
            await using var silo = await StartSiloAsync(configure: silo =>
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
                await reopened
                    .ScanAsync()
                    .FirstAsync(record => GrainKey.PartitionOf(record.Key.Span) != ushort.MaxValue)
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
    }

    public sealed class OverPostgreSql : MonitoringTests, IOverPostgreSql
    {
        [ModeFact]
        public async Task The_instruments_follow_the_commits_and_the_cache_are_all_documented_and_end_with_the_silo()
        {
            await using (var first = await TestSilo.StartAsync(Root["first"], mode: Mode))
            {
                await first.Storage.PutAsync("earlier", "text");
            }

            using var readings = new Readings();
            await using (var silo = await StartSiloAsync(options => options.MemoryBudgetBytes = 16 << 20))
            {
                var storage = silo.Storage;
                readings.Store = $"{storage.StoreId}";
                await storage.GetAsync("earlier");
                await storage.GetAsync("earlier");
                await storage.PutAsync("earlier", "second");
                await storage.PutAsync("earlier", "third");
                await Assert.ThrowsAsync<InconsistentStateException>(() =>
                    storage.WriteStateAsync("state", StateCalls.IdOf("earlier"), new GrainState<string>("stale", "1"))
                );
                await storage.WaitForRowsAsync();

                var after = readings.Take();
                Assert.Equal(1, after["f2.postgresql.reads"]);
                Assert.Equal(1, after["f2.write.conflicts"]);
                Assert.Equal(2, after["f2.commit.size"]);
                Assert.True(after["f2.commit.duration"] > 0);
                Assert.True(after["f2.reads hot_memory"] > 0);
                Assert.Equal(256, after["f2.partitions served"]);
                Assert.Equal(0, after["f2.partitions unserved"]);
                Assert.Equal(16 << 20, after["f2.memory.limit"]);
                await Gate.UntilAsync(() => readings.Take()["f2.postgresql.backlog"] == 0);

                var manual = await File.ReadAllTextAsync(
                    Path.Combine(ChildProcess.RepositoryRoot, "docs/monitoring.md")
                );
                Assert.All(after.Keys.SelectMany(name => name.Split(' ')), word =>
                    Assert.Contains($"`{word}`", manual)
                );
            }

            readings.Take();
            Assert.Empty(readings.Take());
        }

        [ModeFact]
        public async Task While_PostgreSQL_is_away_health_is_degraded_and_names_it_and_writes_show_in_the_backlog()
        {
            using var readings = new Readings();
            using var proxy = new TcpProxy(Mode.Database.ConnectionString);
            await using var silo = await StartSiloAsync(configure: silo =>
                silo.AddF2PostgreSqlGrainStorage(proxy.ConnectionString).Services.AddHealthChecks().AddF2Check()
            );
            readings.Store = $"{silo.Storage.StoreId}";
            await silo.Storage.GetAsync("key");

            proxy.Cut();
            var write = silo.Storage.PutAsync("key", "text");
            await Gate.UntilAsync(() => readings.Take()["f2.postgresql.backlog"] > 0);
            var report = await UntilHealthAsync(silo.Services, HealthStatus.Degraded);
            proxy.Heal();

            Assert.Contains($"PostgreSQL at 127.0.0.1:{proxy.Port}", report.Description);
            await write;
            await UntilHealthAsync(silo.Services, HealthStatus.Healthy);
        }

        [ModeFact]
        public async Task While_the_cache_cannot_be_used_health_is_degraded_and_names_it_and_calls_go_on()
        {
            await using var silo = await StartSiloAsync(configure: silo =>
                silo.Services.AddHealthChecks().AddF2Check()
            );
            await silo.Storage.PutAsync("before", "text");

            // A file in its place keeps the cache from starting again.
            var cache = Root["silo/cache"];
            Directory.Move(cache, Root["doomed"]);
            await File.WriteAllTextAsync(cache, "");
            Directory.Delete(Root["doomed"], recursive: true);
            await Gate.UntilAsync(async () =>
            {
                await silo.Storage.PutAsync("during", "text");
                return (await CheckAsync(silo.Services)).Status != HealthStatus.Healthy;
            });

            var report = await UntilHealthAsync(silo.Services, HealthStatus.Degraded);
            Assert.Contains($"The cache in '{cache}' has failed", report.Description);
            Assert.Equal("text", (await silo.Storage.GetAsync("before")).State);
            Assert.Equal("text", (await silo.Storage.GetAsync("during")).State);

            File.Delete(cache);
            await UntilHealthAsync(silo.Services, HealthStatus.Healthy);
        }

        [ModeFact]
        public async Task A_closed_provider_is_reported_with_the_status_that_its_registration_asks_for()
        {
            await using var silo = await StartSiloAsync(configure: silo =>
                silo.Services.AddHealthChecks().AddF2Check(HealthStatus.Degraded)
            );

            await ((IAsyncDisposable)silo.Storage).DisposeAsync();

            var report = await CheckAsync(silo.Services);
            Assert.Equal(HealthStatus.Degraded, report.Status);
            Assert.Contains("is not open", report.Description);
        }

        private static async Task<HealthReportEntry> CheckAsync(IServiceProvider silo)
        {
            var report = await silo.GetRequiredService<HealthCheckService>().CheckHealthAsync();
            return report.Entries["f2-Default"];
        }

        private static async Task<HealthReportEntry> UntilHealthAsync(IServiceProvider silo, HealthStatus status)
        {
            HealthReportEntry report = default;
            await Gate.UntilAsync(async () =>
            {
                report = await CheckAsync(silo);
                return report.Status == status;
            });
            return report;
        }
    }
}
