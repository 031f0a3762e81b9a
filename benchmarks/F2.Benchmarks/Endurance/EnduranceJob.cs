using System.Buffers;
using System.Diagnostics;
using F2.Benchmarks.Harness;
using F2.Storage;

namespace F2.Benchmarks.Endurance;

/// <summary>
/// Writes for some laps and ends without closing the store, or recovers the store that such a run has left.
/// </summary>
internal sealed record EnduranceJob(
    string Work,
    string Directory,
    int TimesBudget,
    int Laps,
    bool HasNewKeys,
    bool IsRecovery
) : Job("F2")
{
    public const long BudgetBytes = 16 << 20;
    public const int ValueBytes = 1000;

    private const double Mib = 1 << 20;

    private long Keys => TimesBudget * BudgetBytes / (sizeof(long) + ValueBytes);

    public override async Task RunAsync(Action<Measurement> report)
    {
        var opening = Stopwatch.StartNew();
        var store = await F2Store.OpenAsync(
            new F2StoreOptions { DataDirectory = Directory, MemoryBudgetBytes = BudgetBytes }
        );
        report(IsRecovery ? await CheckAsync(store, opening.Elapsed) : await WriteAsync(store));
    }

    private async Task<Measurement> CheckAsync(F2Store store, TimeSpan recovery)
    {
        for (var key = HasNewKeys ? Laps * Keys : 0; key < (HasNewKeys ? Laps + 1 : 1) * Keys; key += 97)
        {
            var value = new ArrayBufferWriter<byte>();
            if (
                !(await store.ReadAsync(BitConverter.GetBytes(key), value)).Exists
                || BitConverter.ToInt64(value.WrittenSpan) != key
            )
            {
                throw new BenchmarkException($"Key {key} was lost.");
            }
        }

        return new Measurement(Work, 0, new() { ["recovery ms"] = recovery.TotalMilliseconds });
    }

    private async Task<Measurement> WriteAsync(F2Store store)
    {
        var (peakDisk, peakProcess, writing) = (new long[Laps + 1], new long[Laps + 1], Stopwatch.StartNew());
        for (var lap = 0; lap <= Laps; lap++)
        {
            var (first, next) = (lap * Keys, -1L);
            var writers = Task.WhenAll(
                Enumerable
                    .Range(0, 256)
                    .Select(_ =>
                        Task.Run(async () =>
                        {
                            var value = new byte[ValueBytes];
                            for (long i; (i = Interlocked.Increment(ref next)) < Keys; )
                            {
                                var key = HasNewKeys || first == 0 ? first + i : Random.Shared.NextInt64(Keys);
                                BitConverter.TryWriteBytes(value, key);
                                await store.UpsertAsync(value.AsMemory(0, sizeof(long)), value);
                                await (
                                    HasNewKeys && first > 0
                                        ? store.DeleteAsync(BitConverter.GetBytes(key - Keys))
                                        : default
                                );
                            }
                        })
                    )
            );
            while (await Task.WhenAny(writers, Task.Delay(50)) != writers)
            {
                (peakDisk[lap], peakProcess[lap]) = (
                    Math.Max(peakDisk[lap], Scratch.SizeOf(Directory)),
                    Math.Max(peakProcess[lap], Environment.WorkingSet)
                );
            }

            await writers;
        }

        var perSecond = (Laps + 1) * Keys / writing.Elapsed.TotalSeconds;
        for (var written = -1L; written != (written = store.GetStatistics().DiskBytesWritten); )
        {
            await Task.Delay(1000);
        }

        var settled = Scratch.SizeOf(Directory);
        var filler = new byte[32 << 10];
        Random.Shared.NextBytes(filler);
        while (store.GetStatistics().JournalBytes < BudgetBytes / 10 * 9)
        {
            await store.UpsertAsync("filler"u8.ToArray(), filler);
        }

        return new Measurement(
            Work,
            perSecond,
            new()
            {
                ["live MiB"] = TimesBudget * BudgetBytes / Mib,
                ["disk MiB, first lap"] = peakDisk[1] / Mib,
                ["disk MiB, last lap"] = peakDisk[^1] / Mib,
                ["disk MiB, settled"] = settled / Mib,
                ["engine's peak MiB"] = store.GetStatistics().PeakMemoryBytes / Mib,
                ["process MiB, first lap"] = peakProcess[1] / Mib,
                ["process MiB, last lap"] = peakProcess[^1] / Mib,
            }
        );
    }
}
