namespace F2.Orleans.Expiry;

/// <summary>What one sweep has found, in the bytes of keys and values.</summary>
internal readonly record struct SweepResult(long KeptBytes, long RemovedBytes);

/// <summary>Scans this silo's partitions, removes the states that have expired, and counts the other deadlines.</summary>
internal sealed class Sweep(IExpiryHost host, ExpiringRecords records, DatasetClock clock, SweepPace pace)
{
    // The scan waits for each batch of removals, so a batch is large enough to share few syncs.
    private const int RemovalsAtOnce = 4096;

    // Keys can be long, and this bounds their memory.
    private const int MaxWaitingKeyBytes = 4 << 20;

    /// <summary>One at a time, once the clock is loaded.</summary>
    public async Task<SweepResult> RunAsync(CancellationToken cancellationToken)
    {
        var keptBytes = 0L;
        var removedBytes = 0L;
        List<SweptRecord> expired = [];
        var waitingKeyBytes = 0;

        // A write from now on is counted by its writer. An earlier one is met by the scan.
        host.Deadlines.Clear();
        try
        {
            await foreach (var record in host.ScanAsync(cancellationToken).ConfigureAwait(false))
            {
                pace.NoteScanned(record.Bytes);
                if (!IsExpired(record))
                {
                    keptBytes += record.Bytes;
                    continue;
                }

                expired.Add(record);
                waitingKeyBytes += record.Key.Length;
                if (expired.Count >= RemovalsAtOnce || waitingKeyBytes >= MaxWaitingKeyBytes)
                {
                    await RemoveExpiredAsync().ConfigureAwait(false);
                }
            }
        }
        finally
        {
            // A damaged store gives all that it can before it fails.
            await RemoveExpiredAsync().ConfigureAwait(false);
        }

        return new SweepResult(keptBytes, removedBytes);

        async Task RemoveExpiredAsync()
        {
            var removals = expired.ConvertAll(record => RemoveAsync(record, cancellationToken));
            expired.Clear();
            waitingKeyBytes = 0;
            removedBytes += (await Task.WhenAll(removals).ConfigureAwait(false)).Sum();
        }
    }

    /// <summary>It also counts a deadline that is yet to come.</summary>
    private bool IsExpired(SweptRecord record)
    {
        if (record.Deadline is not { } deadline)
        {
            return false;
        }

        if (deadline <= clock.Read().Earliest)
        {
            return true;
        }

        host.Deadlines.Add(deadline, record.Bytes);
        return false;
    }

    /// <summary>Returns the bytes that it has removed.</summary>
    private async Task<long> RemoveAsync(SweptRecord record, CancellationToken cancellationToken)
    {
        var key = record.Key.ToArray();
        var isRemoved = await records.TryRemoveAsync(key, record.Version, cancellationToken).ConfigureAwait(false);
        return isRemoved ? record.Bytes : 0;
    }
}
