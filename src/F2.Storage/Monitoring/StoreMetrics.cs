using System.Diagnostics.Metrics;

namespace F2.Storage.Monitoring;

/// <summary>
/// One store's measurements, for as long as it is open.
/// All but those of commits are read when a listener asks, and so cost nothing.
/// </summary>
internal sealed class StoreMetrics : IDisposable
{
    public const string MeterName = "F2";

    private readonly List<IDisposable> _sources = [];
    private readonly KeyValuePair<string, object?>[] _tags;
    private bool _isDisposed;

    public StoreMetrics(Engine engine, string name, long budgetBytes)
    {
        var (tiers, counters, maintenance, disk) = (engine.Tiers, engine.Counters, engine.Maintenance, engine.Disk);
        _tags = [new("f2.store.name", name), new("f2.store.id", engine.StoreId.ToString())];

        Total("f2.reads", "{read}", "Reads, by the tier that answered.", "f2.tier", () =>
            [
                ("hot_memory", counters.HotLogMemoryReads.Value),
                ("hot_disk", counters.HotLogDiskReads.Value),
                ("read_cache", counters.ReadCacheReads.Value),
                ("cold", counters.ColdLogReads.Value),
                ("none", counters.MissedReads.Value),
            ]
        );
        Total("f2.writes", "{write}", "Writes and deletes.", "f2.write.kind", () =>
            [("in_place", counters.InPlaceWrites.Value), ("append", counters.AppendedWrites.Value)]
        );
        Total("f2.write.conflicts", "{write}", "Conditional writes and deletes that met another version.", () =>
            counters.Conflicts.Value
        );
        Total("f2.write.stalls", "{stall}", "Times that a write waited for compaction or a checkpoint.", () =>
            counters.WriteStalls.Value
        );
        Total("f2.compactions", "{round}", "Rounds of compaction.", "f2.compaction.kind", () =>
            [
                ("hot_cold", maintenance.HotCold.Rounds),
                ("cold_cold", maintenance.ColdCold.Rounds),
                ("cold_index", maintenance.ChunkLog.Rounds),
            ]
        );
        Total("f2.checkpoints", "{checkpoint}", "Checkpoints completed.", () => engine.Checkpointer.Count);
        Total("f2.disk.io", "By", "Bytes read from and written to the store's files.", "disk.io.direction", () =>
            [("read", disk.BytesRead), ("write", disk.BytesWritten)]
        );
        Level("f2.tier.size", "By", "The length of each tier, garbage included.", "f2.tier", () =>
            [
                ("hot_memory", tiers.Hot.Log.LengthInMemory),
                ("hot_disk", Math.Max(0, tiers.Hot.Log.Head - tiers.Hot.Log.Begin)),
                ("read_cache", tiers.Hot.CacheLog.LengthInMemory),
                ("cold", tiers.Cold.Log.Length),
                ("cold_index", tiers.Cold.Index.Log.Length),
                ("journal", engine.Journal?.Length ?? 0),
            ]
        );
        Level("f2.disk.usage", "By", "The length of the store's files.", () => SizeOf(disk.Files.DirectoryPath));
        Level("f2.memory.usage", "By", "The memory that the engine holds.", () => tiers.Memory.Bytes);
        Level("f2.memory.limit", "By", "The memory budget.", () => budgetBytes);
        engine.Journal?.Committed += RecordCommit;
    }

    /// <summary>Adds a number that only rises.</summary>
    public void Total(string name, string unit, string description, Func<long> read) =>
        Keep(SharedMeter.AddTotal(name, unit, description, () => [new(read(), _tags)]));

    /// <summary>Adds numbers that rise and fall, told apart by one attribute.</summary>
    public void Level(
        string name,
        string unit,
        string description,
        string attribute,
        Func<(string Kind, long Value)[]> read
    ) => Keep(SharedMeter.AddLevel(name, unit, description, () => Measure(attribute, read())));

    public void Dispose()
    {
        lock (_sources)
        {
            _isDisposed = true;
            _sources.ForEach(source => source.Dispose());
        }
    }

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

    private void Total(
        string name,
        string unit,
        string description,
        string attribute,
        Func<(string Kind, long Value)[]> read
    ) => Keep(SharedMeter.AddTotal(name, unit, description, () => Measure(attribute, read())));

    private void Level(string name, string unit, string description, Func<long> read) =>
        Keep(SharedMeter.AddLevel(name, unit, description, () => [new(read(), _tags)]));

    private void Keep(IDisposable source)
    {
        lock (_sources)
        {
            _sources.Add(source);
            if (_isDisposed)
            {
                source.Dispose();
            }
        }
    }

    private Measurement<long>[] Measure(string attribute, (string Kind, long Value)[] values) =>
        [.. values.Select(value => new Measurement<long>(value.Value, _tags.Append(new(attribute, value.Kind))))];

    private void RecordCommit(int writes, TimeSpan duration)
    {
        try
        {
            SharedMeter.CommitDuration.Record(duration.TotalSeconds, _tags);
            SharedMeter.CommitSize.Record(writes, _tags);
        }
        catch (Exception)
        {
            // Listeners run on the journal's thread, where a fault of theirs would fail the store.
        }
    }
}
