using System.Diagnostics.Metrics;
using F2.Storage.Durability;
using F2.Storage.Io;
using F2.Storage.LocalFiles;
using F2.Storage.ReadWrite;
using F2.Storage.Scheduling;
using F2.Storage.Tiers;

namespace F2.Storage.Monitoring;

/// <summary>
/// One store's measurements, for as long as it is open.
/// Commits are recorded as they happen. Everything else is read only when a listener asks, and so costs nothing.
/// </summary>
internal sealed class StoreMetrics(string storeName, Guid storeId) : IDisposable
{
    private readonly List<IDisposable> _sources = [];
    private readonly KeyValuePair<string, object?>[] _tags =
    [
        new("f2.store.name", storeName),
        new("f2.store.id", storeId.ToString()),
    ];
    private bool _isDisposed;

    public void AddOperations(Counters counters)
    {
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
    }

    public void AddBackgroundWork(Maintenance maintenance, Checkpointer checkpointer)
    {
        Total("f2.compactions", "{round}", "Rounds of compaction.", "f2.compaction.kind", () =>
            [
                ("hot_cold", maintenance.HotCold.Rounds),
                ("cold_cold", maintenance.ColdCold.Rounds),
                ("cold_index", maintenance.ChunkLog.Rounds),
            ]
        );
        Total("f2.checkpoints", "{checkpoint}", "Checkpoints completed.", () => checkpointer.Count);
    }

    public void AddSizes(Disk disk, TierSet tiers, Journal? journal, long budgetBytes)
    {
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
                ("journal", journal?.Length ?? 0),
            ]
        );
        Level("f2.disk.usage", "By", "The length of the store's files.", () => SizeOf(disk.Files.DirectoryPath));
        Level("f2.memory.usage", "By", "The memory that the engine holds.", () => tiers.Memory.Bytes);
        Level("f2.memory.limit", "By", "The memory budget.", () => budgetBytes);
    }

    /// <summary>Adds a number that only rises.</summary>
    public void Total(string name, string unit, string description, Func<long> read) =>
        Keep(SharedMeter.AddTotal(name, unit, description, () => [new(read(), _tags)]));

    /// <summary>Adds a number that rises and falls.</summary>
    public void Level(string name, string unit, string description, Func<long> read) =>
        Keep(SharedMeter.AddLevel(name, unit, description, () => [new(read(), _tags)]));

    /// <summary>Adds numbers that rise and fall, told apart by one attribute.</summary>
    public void Level(
        string name,
        string unit,
        string description,
        string attribute,
        Func<(string Kind, long Value)[]> read
    ) => Keep(SharedMeter.AddLevel(name, unit, description, () => Measure(attribute, read())));

    public void RecordCommit(int writes, TimeSpan duration)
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
            return DirectorySize.Of(directory);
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

    /// <summary>
    /// Keeps a source until the store closes. A host may add one after that, which is disposed at once.
    /// </summary>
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

    private Measurement<long>[] Measure(string attribute, (string Kind, long Value)[] values)
    {
        var measurements = new Measurement<long>[values.Length];
        for (var i = 0; i < values.Length; i++)
        {
            var tags = _tags.Append(new(attribute, values[i].Kind));
            measurements[i] = new Measurement<long>(values[i].Value, tags);
        }

        return measurements;
    }
}
