using System.Buffers;
using F2.Storage;

namespace F2.Benchmarks.Engines;

internal sealed class F2Engine(F2Store store) : IEngine
{
    private const int AsyncCallers = 512;

    public static async Task<F2Engine> OpenAsync(EngineJob job) =>
        new(
            await F2Store.OpenAsync(
                new F2StoreOptions
                {
                    DataDirectory = job.Directory,
                    MemoryBudgetBytes = job.MemoryBytes,
                    ReadCacheBytes = job.HasReadCache ? null : 0,
                    Durability = F2Durability.CheckpointOnly,
                }
            )
        );

    public Task RunAsync(Func<Caller> newCaller, int? threads) =>
        threads is { } count
            ? EngineJob.OnThreadsAsync(count, () => RunBlocking(newCaller()))
            : Task.WhenAll(Enumerable.Range(0, AsyncCallers).Select(_ => Task.Run(() => RunAsync(newCaller()))));

    public Task SaveAsync() => store.CheckpointAsync();

    public Dictionary<string, double> Counters() => CountersOf(store);

    public static Dictionary<string, double> CountersOf(F2Store store)
    {
        var statistics = store.GetStatistics();
        return new()
        {
            ["disk reads/op"] = statistics.DiskReads,
            ["hot-cold rounds"] = statistics.HotColdCompactions,
            ["cold-cold rounds"] = statistics.ColdColdCompactions,
        };
    }

    public long[] CompactionRounds(Workload workload)
    {
        var statistics = store.GetStatistics();
        return workload.Overwrites
            ? [statistics.HotColdCompactions, statistics.ColdColdCompactions]
            : [statistics.HotColdCompactions];
    }

    public ValueTask DisposeAsync() => store.DisposeAsync();

    private static void Modify(
        ReadOnlySpan<byte> current,
        bool exists,
        (Caller Caller, Operation Operation) state,
        IBufferWriter<byte> updated
    )
    {
        var value = updated.GetSpan(current.Length)[..state.Caller.Check(state.Operation, current)];
        current.CopyTo(value);
        Caller.Modify(value);
        updated.Advance(value.Length);
    }

    private static void Complete(Caller caller, in Operation operation, ArrayBufferWriter<byte> value)
    {
        caller.Complete(
            operation,
            operation.Kind == OperationKind.Read ? caller.Check(operation, value.WrittenSpan) : 0
        );
        value.ResetWrittenCount();
    }

    private ValueTask<F2Version> Start(Caller caller, in Operation operation, ArrayBufferWriter<byte> value) =>
        operation.Kind switch
        {
            OperationKind.Read => store.ReadAsync(caller.Key, value),
            OperationKind.Upsert => store.UpsertAsync(caller.Key, caller.Value.AsMemory(0, operation.ValueBytes)),
            _ => store.ReadModifyWriteAsync(caller.Key, (caller, operation), Modify),
        };

    private async Task RunAsync(Caller caller)
    {
        var value = new ArrayBufferWriter<byte>(DataSet.MaxValueBytes);
        for (var count = 1; caller.TryNext(out var operation); count++)
        {
            await Start(caller, operation, value);
            Complete(caller, operation, value);

            // A caller that memory keeps serving would otherwise never give up its pool thread.
            if (count % 256 == 0)
            {
                await Task.Yield();
            }
        }
    }

    private void RunBlocking(Caller caller)
    {
        var value = new ArrayBufferWriter<byte>(DataSet.MaxValueBytes);
        while (caller.TryNext(out var operation))
        {
            var pending = Start(caller, operation, value);
            _ = pending.IsCompletedSuccessfully ? pending.Result : pending.AsTask().GetAwaiter().GetResult();
            Complete(caller, operation, value);
        }
    }
}
