using System.Diagnostics.Metrics;
using F2.Storage.Operations;

namespace F2.Storage.Monitoring;

/// <summary>One store's instruments, for as long as it is open. All but those of commits are read when a listener asks, and so cost nothing.</summary>
internal sealed class StoreMetrics : IDisposable
{
    public const string MeterName = "F2";

    private readonly Meter _meter = new(MeterName);
    private readonly KeyValuePair<string, object?>[] _tags;
    private readonly Histogram<double> _commitDuration;
    private readonly Histogram<long> _commitSize;

    public StoreMetrics(Engine engine, string name, long budgetBytes)
    {
        var (tiers, counters, maintenance, disk) = (engine.Tiers, engine.Counters, engine.Maintenance, engine.Disk);
        _tags = [new("f2.store.name", name), new("f2.store.id", engine.StoreId.ToString())];

        Total("f2.reads", "{read}", "Reads, by the tier that answered.", "f2.tier", () =>
        [
            ("hot_memory", counters.HotLogMemoryReads.Value), ("hot_disk", counters.HotLogDiskReads.Value), ("read_cache", counters.ReadCacheReads.Value),
            ("cold", counters.ColdLogReads.Value), ("none", counters.MissedReads.Value),
        ]);
        Total("f2.writes", "{write}", "Writes and deletes.", "f2.write.kind", () => [("in_place", counters.InPlaceWrites.Value), ("append", counters.AppendedWrites.Value)]);
        Total("f2.write.conflicts", "{write}", "Conditional writes and deletes that met another version.", () => counters.Conflicts.Value);
        Total("f2.write.stalls", "{stall}", "Times that a write waited for compaction or a checkpoint.", () => counters.WriteStalls.Value);
        Total("f2.compactions", "{round}", "Rounds of compaction.", "f2.compaction.kind", () =>
            [("hot_cold", maintenance.HotCold.Rounds), ("cold_cold", maintenance.ColdCold.Rounds), ("cold_index", maintenance.ChunkLog.Rounds)]);
        Total("f2.checkpoints", "{checkpoint}", "Checkpoints completed.", () => engine.Checkpointer.Count);
        Total("f2.disk.io", "By", "Bytes read from and written to the store's files.", "disk.io.direction", () => [("read", disk.BytesRead), ("write", disk.BytesWritten)]);
        Level("f2.tier.size", "By", "The length of each tier, garbage included.", "f2.tier", () =>
        [
            ("hot_memory", tiers.Hot.Log.LengthInMemory), ("hot_disk", Math.Max(0, tiers.Hot.Log.Head - tiers.Hot.Log.Begin)), ("read_cache", tiers.Hot.CacheLog.LengthInMemory),
            ("cold", tiers.Cold.Log.Length), ("cold_index", tiers.Cold.Index.Log.Length), ("journal", engine.Journal?.Length ?? 0),
        ]);
        Level("f2.disk.usage", "By", "The length of the store's files.", () => SizeOf(disk.Files.DirectoryPath));
        Level("f2.memory.usage", "By", "The memory that the engine holds.", () => tiers.Memory.Bytes);
        Level("f2.memory.limit", "By", "The memory budget.", () => budgetBytes);

        _commitDuration = _meter.CreateHistogram<double>("f2.commit.duration", "s", "The time to write and sync one group of writes.", tags: null, new()
        {
            HistogramBucketBoundaries = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
        });
        _commitSize = _meter.CreateHistogram<long>("f2.commit.size", "{write}", "The writes in one group.", tags: null, new()
        {
            HistogramBucketBoundaries = [1, 2, 4, 8, 16, 32, 64, 128, 256, 1024, 4096],
        });
        engine.Journal?.Committed += RecordCommit;
    }

    /// <summary>Adds a number that only rises.</summary>
    public void Total(string name, string unit, string description, Func<long> read) =>
        _meter.CreateObservableCounter(name, () => new Measurement<long>(read(), _tags), unit, description);

    /// <summary>Adds numbers that rise and fall, told apart by one attribute.</summary>
    public void Level(string name, string unit, string description, string attribute, Func<(string Kind, long Value)[]> read) =>
        _meter.CreateObservableUpDownCounter(name, () => Measure(attribute, read()), unit, description);

    public void Dispose() => _meter.Dispose();

    private static long SizeOf(string directory)
    {
        try
        {
            return new DirectoryInfo(directory).EnumerateFiles().Sum(file => file.Exists ? file.Length : 0);
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException)
        {
            return 0;
        }
    }

    private void Total(string name, string unit, string description, string attribute, Func<(string Kind, long Value)[]> read) =>
        _meter.CreateObservableCounter(name, () => Measure(attribute, read()), unit, description);

    private void Level(string name, string unit, string description, Func<long> read) =>
        _meter.CreateObservableUpDownCounter(name, () => new Measurement<long>(read(), _tags), unit, description);

    private IEnumerable<Measurement<long>> Measure(string attribute, (string Kind, long Value)[] values) =>
        values.Select(value => new Measurement<long>(value.Value, _tags.Append(new(attribute, value.Kind))));

    private void RecordCommit(int writes, TimeSpan duration)
    {
        try
        {
            _commitDuration.Record(duration.TotalSeconds, _tags);
            _commitSize.Record(writes, _tags);
        }
        catch (Exception)
        {
            // Listeners run on the journal's thread, where a fault of theirs would fail the store.
        }
    }
}
