using System.Globalization;
using RocksDbSharp;

namespace F2.Benchmarks.Engines;

/// <summary>
/// RocksDB set up for point lookups as in the paper: Bloom filters, hashed blocks, direct I/O, no compression and no
/// log.
/// </summary>
internal sealed class RocksDbEngine : IEngine
{
    // Its reads block, so it takes this many threads to fill the disk's queue.
    private const int BlockingThreads = 48;

    private readonly WriteOptions _unlogged = new WriteOptions().DisableWal(1);
    private readonly RocksDb _db;
    private int _level0Files;
    private long _level0Compactions;

    public RocksDbEngine(EngineJob job)
    {
        var table = new BlockBasedTableOptions()
            .SetFilterPolicy(BloomFilterPolicy.Create(10, use_block_based_builder: false))
            .SetBlockCache(Cache.CreateLru((ulong)job.MemoryBytes / 4 * 3))
            .SetCacheIndexAndFilterBlocks(true)
            .SetPinL0FilterAndIndexBlocksInCache(true);
        Native.Instance.rocksdb_block_based_options_set_data_block_index_type(table.Handle, 1);
        var options = new DbOptions()
            .SetCreateIfMissing()
            .SetUseDirectReads(true)
            .SetUseDirectIoForFlushAndCompaction(true)
            .IncreaseParallelism(Environment.ProcessorCount)
            .SetCompression(Compression.No)
            .SetWriteBufferSize((ulong)job.MemoryBytes / 8)
            .SetMaxWriteBufferNumber(2)
            .SetBlockBasedTableFactory(table);
        Native.Instance.rocksdb_options_set_memtable_prefix_bloom_size_ratio(options.Handle, 0.02);
        Native.Instance.rocksdb_options_set_memtable_whole_key_filtering(options.Handle, 1);
        _db = RocksDb.Open(options, job.Directory);
    }

    public Task RunAsync(Func<Caller> newCaller, int? threads) =>
        EngineJob.OnThreadsAsync(threads ?? BlockingThreads, () =>
        {
            var caller = newCaller();
            while (caller.TryNext(out var operation))
            {
                var value =
                    operation.Kind == OperationKind.Upsert
                        ? caller.Value.AsSpan(0, operation.ValueBytes)
                        : _db.Get(caller.Key);
                var bytesRead = operation.Kind == OperationKind.Upsert ? 0 : caller.Check(operation, value);

                // This read-modify-write is not atomic, which spares RocksDB a lock that the others pay for.
                if (operation.Kind == OperationKind.ReadModifyWrite)
                {
                    Caller.Modify(value);
                }

                if (operation.Kind != OperationKind.Read)
                {
                    _db.Put(caller.Key.AsSpan(), value, writeOptions: _unlogged);
                }

                caller.Complete(operation, bytesRead);
            }
        });

    public Task SaveAsync()
    {
        _db.Flush(new FlushOptions().SetWaitForFlush(true));
        return Task.CompletedTask;
    }

    /// <summary>Counts the times that level 0 had fewer files than at the call before.</summary>
    public long[] CompactionRounds(Workload workload)
    {
        var files = int.Parse(_db.GetProperty("rocksdb.num-files-at-level0"), CultureInfo.InvariantCulture);
        if (files < _level0Files)
        {
            _level0Compactions++;
        }

        _level0Files = files;
        return [_level0Compactions];
    }

    public ValueTask DisposeAsync()
    {
        _db.Dispose();
        return default;
    }
}
