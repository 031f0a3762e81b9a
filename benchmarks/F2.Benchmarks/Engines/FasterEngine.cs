using System.Numerics;
using FASTER.core;

namespace F2.Benchmarks.Engines;

/// <summary>
/// FASTER with variable-length records, one session a thread, and many pending operations a session.
/// Without a bound on disk it never compacts, which spares it work that F2 does, and each process starts again from the
/// load's checkpoint.
/// </summary>
internal sealed class FasterEngine : IEngine
{
    private const int PendingPerThread = 64;

    private readonly FasterKVSettings<SpanByte, SpanByte> _settings;
    private readonly FasterKV<SpanByte, SpanByte> _store;
    private readonly FasterCompactor? _compactor;

    public FasterEngine(EngineJob job)
    {
        // Its device blocks a pool thread for each read.
        ThreadPool.SetMinThreads(Environment.ProcessorCount * PendingPerThread / 2, 2);
        var indexBytes = IndexBytes(job.Data.Records);
        var rest = job.MemoryBytes - MemoryOfIndex(job.Data.Records);
        var isInMemory = rest > 2 * job.Data.Bytes;

        // Its sizes are powers of two. What they leave of the limit serves it as page cache.
        var logBytes = 1L << BitOperations.Log2((ulong)(isInMemory ? rest : rest / 2));
        _settings = new FasterKVSettings<SpanByte, SpanByte>(job.Directory)
        {
            IndexSize = indexBytes,
            MemorySize = logBytes,
            PageSize = Math.Min(logBytes / 16, 1 << 22),
            ReadCacheEnabled = job.HasReadCache && !isInMemory,
            ReadCacheMemorySize = logBytes,
            ReadCachePageSize = Math.Min(logBytes / 16, 1 << 22),
            TryRecoverLatest = true,
        };
        if (job.DiskBoundBytes is not null)
        {
            // Space is freed a file at a time, and the default of 1 GiB is too large a part of the bound.
            _settings.SegmentSize = 1L << BitOperations.Log2((ulong)job.MemoryBytes);
        }

        _store = new FasterKV<SpanByte, SpanByte>(_settings);
        if (job.DiskBoundBytes is { } boundBytes)
        {
            _compactor = new FasterCompactor(_store, boundBytes, _settings.SegmentSize);
        }
    }

    /// <summary>
    /// The least memory that it runs well in: its index, and a quarter as much each for its log and its read cache.
    /// </summary>
    public static long MinMemoryBytes(long records) =>
        Math.Max(16 << 20, MemoryOfIndex(records) + (IndexBytes(records) / 2));

    public Task RunAsync(Func<Caller> newCaller, int? threads) =>
        EngineJob.OnThreadsAsync(threads ?? Environment.ProcessorCount, () =>
        {
            var caller = newCaller();
            var functions = new Functions(caller);
            using var session = _store
                .For(functions)
                .NewSession<Functions>(sessionVariableLengthStructSettings: new() { valueLength = new SameLength() });
            while (caller.TryNext(out var operation))
            {
                if (operation.Kind != OperationKind.Read)
                {
                    _compactor?.WaitForRoom(caller);
                }

                var (key, output) = (SpanByte.FromFixedSpan(caller.Key.AsSpan()), 0);
                var value = SpanByte.FromFixedSpan(caller.Value.AsSpan(0, Math.Max(1, operation.ValueBytes)));
                var status = operation.Kind switch
                {
                    OperationKind.Read => session.Read(ref key, ref operation, ref output),
                    OperationKind.Upsert => session.Upsert(ref key, ref value),
                    _ => session.RMW(ref key, ref operation, ref output),
                };
                if (!status.IsPending)
                {
                    functions.Complete(operation, status, output);
                    continue;
                }

                for (
                    functions.Pending++;
                    functions.Pending > 0 && !session.CompletePending() && functions.Pending >= PendingPerThread;

                )
                {
                    session.ReadyToCompletePendingAsync().AsTask().Wait();
                }
            }

            session.CompletePending(wait: true);
        });

    public Task SaveAsync() => _store.TakeFullCheckpointAsync(CheckpointType.FoldOver).AsTask();

    public long[] CompactionRounds(Workload workload) => _compactor is null ? [] : [_compactor.Rounds];

    public async ValueTask DisposeAsync()
    {
        if (_compactor is not null)
        {
            await _compactor.DisposeAsync();
        }

        _store.Dispose();
        _settings.Dispose();
    }

    /// <summary>About five keys to a bucket of seven.</summary>
    private static long IndexBytes(long records) => 64 * (long)BitOperations.RoundUpToPowerOf2((ulong)records / 6);

    /// <summary>With its overflow buckets.</summary>
    private static long MemoryOfIndex(long records) => IndexBytes(records) / 8 * 9;

    private sealed class Functions(Caller caller) : FunctionsBase<SpanByte, SpanByte, Operation, int, Empty>
    {
        public int Pending { get; set; }

        public void Complete(in Operation operation, Status status, int bytesRead) =>
            caller.Complete(
                operation,
                operation.Kind == OperationKind.Read && !status.Found ? caller.Check(operation, []) : bytesRead
            );

        public override bool SingleReader(
            ref SpanByte key,
            ref Operation input,
            ref SpanByte value,
            ref int dst,
            ref ReadInfo readInfo
        ) => Read(input, ref value, ref dst);

        public override bool ConcurrentReader(
            ref SpanByte key,
            ref Operation input,
            ref SpanByte value,
            ref int dst,
            ref ReadInfo readInfo
        ) => Read(input, ref value, ref dst);

        public override bool SingleWriter(
            ref SpanByte key,
            ref Operation input,
            ref SpanByte src,
            ref SpanByte dst,
            ref int output,
            ref UpsertInfo upsertInfo,
            WriteReason reason
        )
        {
            src.CopyTo(ref dst);
            return true;
        }

        public override bool ConcurrentWriter(
            ref SpanByte key,
            ref Operation input,
            ref SpanByte src,
            ref SpanByte dst,
            ref int output,
            ref UpsertInfo upsertInfo
        ) => src.Length == dst.Length && src.TryCopyTo(ref dst);

        public override bool NeedInitialUpdate(
            ref SpanByte key,
            ref Operation input,
            ref int output,
            ref RMWInfo rmwInfo
        ) => caller.Check(input, []) != 0;

        public override bool InPlaceUpdater(
            ref SpanByte key,
            ref Operation input,
            ref SpanByte value,
            ref int output,
            ref RMWInfo rmwInfo
        )
        {
            output = caller.Check(input, value.AsReadOnlySpan());
            Caller.Modify(value.AsSpan());
            return true;
        }

        public override bool CopyUpdater(
            ref SpanByte key,
            ref Operation input,
            ref SpanByte oldValue,
            ref SpanByte newValue,
            ref int output,
            ref RMWInfo rmwInfo
        )
        {
            oldValue.CopyTo(ref newValue);
            return InPlaceUpdater(ref key, ref input, ref newValue, ref output, ref rmwInfo);
        }

        public override void ReadCompletionCallback(
            ref SpanByte key,
            ref Operation input,
            ref int output,
            Empty ctx,
            Status status,
            RecordMetadata recordMetadata
        )
        {
            Pending--;
            Complete(input, status, output);
        }

        public override void RMWCompletionCallback(
            ref SpanByte key,
            ref Operation input,
            ref int output,
            Empty ctx,
            Status status,
            RecordMetadata recordMetadata
        )
        {
            Pending--;
            Complete(input, status, output);
        }

        /// <summary>Copies the value out, as the other engines do.</summary>
        private bool Read(in Operation operation, ref SpanByte value, ref int length)
        {
            value.AsReadOnlySpan().CopyTo(caller.Value);
            length = caller.Check(operation, caller.Value.AsSpan(0, value.Length));
            return true;
        }
    }

    private sealed class SameLength : IVariableLengthStruct<SpanByte, Operation>
    {
        public int GetInitialLength(ref Operation input) => sizeof(int) + input.ValueBytes;

        public int GetLength(ref SpanByte t, ref Operation input) => t.TotalSize;
    }
}
