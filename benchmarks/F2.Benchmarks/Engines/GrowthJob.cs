using System.Collections;
using System.Diagnostics;
using F2.Benchmarks.Harness;
using F2.Storage;

namespace F2.Benchmarks.Engines;

/// <summary>Fills a new store with small records, measuring each stretch of keys, and then scans it.</summary>
/// <param name="Location">The store's directory, which is deleted afterwards.</param>
/// <param name="BudgetBytes">The store's memory budget.</param>
/// <param name="Stretches">How many stretches there are. One follows the other without a pause.</param>
/// <param name="KeysPerStretch">The new keys of each.</param>
/// <param name="ScanSeconds">The scan ends with the first record that it gets after this time.</param>
/// <param name="Timing">How long the disk must rest before the scan.</param>
internal sealed record GrowthJob(
    string Location,
    long BudgetBytes,
    int Stretches,
    int KeysPerStretch,
    double ScanSeconds,
    Timing Timing
) : Job("F2")
{
    public const int Writers = 64;

    private const int WritesPerTurn = 256;
    private const int SampleEvery = 32;

    private int Keys => Stretches * KeysPerStretch;

    public override async Task RunAsync(Action<Measurement> report)
    {
        var options = new F2StoreOptions
        {
            DataDirectory = Location,
            MemoryBudgetBytes = BudgetBytes,
            Durability = F2Durability.CheckpointOnly,
        };
        await using (var store = await F2Store.OpenAsync(options))
        {
            for (var first = 0; first < Keys; first += KeysPerStretch)
            {
                report(await MeasureStretchAsync(store, first, first + KeysPerStretch));
            }

            await EngineJob.UntilDiskRestsAsync(Timing.Settle);
            report(await MeasureScanAsync(store));
        }

        Directory.Delete(Location, recursive: true);
    }

    private static Task<Measurement> MeasureStretchAsync(F2Store store, int first, int end)
    {
        var meter = new Meter();
        var writers = Enumerable
            .Range(0, Writers)
            .Select(writer => Task.Run(() => InsertAsync(store, meter.NewTally(SampleEvery), first + writer, end)));
        return meter.RunAsync($"new keys, up to {end:N0}", 0, 0, () => Task.WhenAll(writers), Counters);

        Dictionary<string, double> Counters()
        {
            var counters = F2Engine.CountersOf(store);
            counters["bytes written/op"] = Meter.DiskBytesOf(Environment.ProcessId).Written;
            return counters;
        }
    }

    private static async Task InsertAsync(F2Store store, Tally tally, int first, int end)
    {
        var key = new byte[GrowthRecords.KeyBytes];
        var value = new byte[GrowthRecords.ValueBytes];
        for (var id = first; id < end; id += Writers)
        {
            GrowthRecords.Fill(id, key, value);
            var start = tally.Start();
            await store.UpsertAsync(key, value);
            tally.End(start, 0, GrowthRecords.Bytes);

            // A writer that never has to wait would otherwise never give up its pool thread.
            if (tally.Operations % WritesPerTurn == 0)
            {
                await Task.Yield();
            }
        }
    }

    private async Task<Measurement> MeasureScanAsync(F2Store store)
    {
        var meter = new Meter();
        var tally = meter.NewTally(SampleEvery);
        var untilFirstRecord = TimeSpan.Zero;
        var measurement = await meter.RunAsync(
            "scan",
            0,
            0,
            async () => untilFirstRecord = await ScanAsync(store, tally),
            () => F2Engine.CountersOf(store)
        );
        measurement.Figures["first record ms"] = untilFirstRecord.TotalMilliseconds;
        measurement.Figures["scanned %"] = 100.0 * tally.Operations / Keys;
        return measurement;
    }

    /// <summary>Returns the time until the first record.</summary>
    private async Task<TimeSpan> ScanAsync(F2Store store, Tally tally)
    {
        var seen = new BitArray(Keys);
        var untilFirstRecord = TimeSpan.Zero;
        var deadlineMs = Environment.TickCount64 + (ScanSeconds * 1000);
        var clock = Stopwatch.StartNew();
        var start = tally.Start();
        await foreach (var record in store.ScanAsync())
        {
            tally.End(start, GrowthRecords.Bytes, 0);
            if (tally.Operations == 1)
            {
                untilFirstRecord = clock.Elapsed;
            }

            var id = GrowthRecords.Check(record, Keys);
            if (seen[id])
            {
                throw new BenchmarkException($"The scan gave key {id} twice.");
            }

            seen[id] = true;
            start = tally.Start();
            if (start.CoarseMs > deadlineMs)
            {
                return untilFirstRecord;
            }
        }

        if (tally.Operations != Keys)
        {
            throw new BenchmarkException($"The scan ended after {tally.Operations:N0} of {Keys:N0} records.");
        }

        return untilFirstRecord;
    }
}
