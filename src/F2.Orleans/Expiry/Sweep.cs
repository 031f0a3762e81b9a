using F2.Storage;

namespace F2.Orleans.Expiry;

/// <summary>What one sweep has found, in the bytes of keys and values.</summary>
internal readonly record struct SweepResult(long KeptBytes, long RemovedBytes);

/// <summary>One scan of some partitions, which removes the expired states and counts the other deadlines.</summary>
/// <remarks>It passes over damage, which the store reports itself, and which another sweep would only meet again.</remarks>
internal sealed class Sweep(IExpiryHost host, ExpiringRecords records, DatasetClock clock, SweepPace pace)
{
    // The scan waits for each batch of removals, so a batch is large enough to share few syncs.
    private const int RemovalsAtOnce = 4096;

    // Keys can be long, and this bounds their memory.
    private const int MaxWaitingKeyBytes = 4 << 20;

    private readonly List<SweptRecord> _expired = [];
    private int _waitingKeyBytes;
    private long _keptBytes;
    private long _removedBytes;

    /// <summary>The clock must be loaded, and no other sweep may be running.</summary>
    public async Task<SweepResult> RunAsync(IReadOnlySet<int> partitions, CancellationToken cancellationToken)
    {
        // A write from now on is counted by its writer. An earlier one is met by the scan.
        host.Deadlines.Clear();
        try
        {
            await ScanAsync(partitions, cancellationToken).ConfigureAwait(false);
            await RemoveExpiredAsync(cancellationToken).ConfigureAwait(false);
            return new SweepResult(_keptBytes, _removedBytes);
        }
        finally
        {
            pace.EndSweep();
        }
    }

    private async Task ScanAsync(IReadOnlySet<int> partitions, CancellationToken cancellationToken)
    {
        try
        {
            await foreach (var record in host.ScanAsync(partitions, cancellationToken).ConfigureAwait(false))
            {
                Take(record);
                if (_expired.Count >= RemovalsAtOnce || _waitingKeyBytes >= MaxWaitingKeyBytes)
                {
                    await RemoveExpiredAsync(cancellationToken).ConfigureAwait(false);
                }
            }
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.Damaged)
        {
            // A scan throws this after the last record that it can read.
        }
    }

    private void Take(SweptRecord record)
    {
        var isExpired = record.Deadline is not null && record.Deadline <= clock.Read().Earliest;
        pace.NoteScanned(record.Bytes, isExpired);
        if (isExpired)
        {
            _expired.Add(record);
            _waitingKeyBytes += record.Key.Length;
            return;
        }

        _keptBytes += record.Bytes;
        if (record.Deadline is { } deadline)
        {
            host.Deadlines.Add(deadline, record.Bytes);
        }
    }

    private async Task RemoveExpiredAsync(CancellationToken cancellationToken)
    {
        var removals = _expired.ConvertAll(record => RemoveAsync(record, cancellationToken));
        _expired.Clear();
        _waitingKeyBytes = 0;
        var removedBytes = await Task.WhenAll(removals).ConfigureAwait(false);
        _removedBytes += removedBytes.Sum();
    }

    /// <summary>Returns the bytes that it has removed.</summary>
    private async Task<long> RemoveAsync(SweptRecord record, CancellationToken cancellationToken)
    {
        try
        {
            var key = record.Key.ToArray();
            var isRemoved = await records.TryRemoveAsync(key, record.Version, cancellationToken).ConfigureAwait(false);
            return isRemoved ? record.Bytes : 0;
        }
        catch (F2StorageException exception) when (exception.Error == F2StorageError.Damaged)
        {
            return 0;
        }
    }
}
