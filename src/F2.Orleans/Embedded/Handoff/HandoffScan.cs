using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// Reads the records of the moving partitions in batches, on another task, so that its caller is free however long
/// the store takes. A hash index cannot be searched by prefix, so this scans the whole store.
/// </summary>
internal sealed class HandoffScan : IAsyncDisposable
{
    private const int BatchRecords = 1024;
    private const int BatchBytes = 256 << 10;

    private readonly CancellationTokenSource _abandoned = new();
    private readonly IAsyncEnumerator<F2Record> _records;
    private readonly HashSet<int> _partitions;
    private Task _reading = Task.CompletedTask;

    public HandoffScan(F2Store store, IEnumerable<int> partitions)
    {
        _records = store.ScanAsync(_abandoned.Token).GetAsyncEnumerator();
        _partitions = [.. partitions];
    }

    /// <summary>Gives the next batch, which is empty once the scan has ended. One call at a time.</summary>
    public Task<List<F2Record>> ReadBatchAsync()
    {
        var batch = Task.Run(FillAsync);
        _reading = batch;
        return batch;
    }

    /// <summary>Stops the scan, which lets go of the files that it keeps.</summary>
    public async ValueTask DisposeAsync()
    {
        // An enumerator cannot be disposed while it is moving.
        await _abandoned.CancelAsync().ConfigureAwait(false);
        await _reading.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await _records.DisposeAsync().ConfigureAwait(false);
        _abandoned.Dispose();
    }

    private async Task<List<F2Record>> FillAsync()
    {
        List<F2Record> batch = [];
        var bytes = 0;
        while (batch.Count < BatchRecords && bytes < BatchBytes)
        {
            if (!await _records.MoveNextAsync().ConfigureAwait(false))
            {
                break;
            }

            var record = _records.Current;
            if (_partitions.Contains(GrainKey.PartitionOf(record.Key.Span)))
            {
                batch.Add(record);
                bytes += record.Key.Length + record.Value.Length;
            }
        }

        return batch;
    }
}
