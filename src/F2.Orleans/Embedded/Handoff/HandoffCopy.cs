using F2.Orleans.Messaging;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// Sends the records of one attempt to their targets: all of them once, and again those that change meanwhile.
/// It adds them to the streams in one sequence, and of two copies of a key it adds the newer one last.
/// </summary>
/// <param name="source">This store.</param>
/// <param name="streams">The stream of each partition that is moving.</param>
/// <param name="changed">Gets the key of every change of those partitions.</param>
/// <param name="cancellationToken">Abandons the copy.</param>
internal sealed class HandoffCopy(
    CopySource source,
    Dictionary<int, HandoffStream> streams,
    ChangedKeys changed,
    CancellationToken cancellationToken
)
{
    private const int RecordsPerTurn = 1024;
    private const int MaxReadsAtOnce = 32;
    private const int SmallValueBytes = 256 << 10;

    private static readonly TimeSpan Nap = TimeSpan.FromMilliseconds(10);

    private readonly HandoffPace _pace = new(source.BytesPerSecond, TimeProvider.System);
    private int _readsAtOnce = 1;

    public async Task CopyAllAsync()
    {
        // Changes are watched first, so that each is either seen by the scan or reported.
        source.Partitions.Gates.Watch(streams.Keys, changed);

        var scan = new HandoffScan(source.Store, streams.Keys);
        await using var disposal = scan.ConfigureAwait(false);
        var reading = scan.ReadBatchAsync();
        while (true)
        {
            await SendChangesUntilAsync(reading).ConfigureAwait(false);
            var batch = await reading.ConfigureAwait(false);
            if (batch.Count == 0)
            {
                return;
            }

            reading = scan.ReadBatchAsync();
            await SendBatchAsync(batch).ConfigureAwait(false);
        }
    }

    /// <summary>Sends as many changes as there are now. Others may come meanwhile.</summary>
    public async Task CopyChangesAsync()
    {
        for (var left = changed.Count; left > 0; left -= RecordsPerTurn)
        {
            await SendSomeChangesAsync(Math.Min(left, RecordsPerTurn)).ConfigureAwait(false);
        }
    }

    /// <summary>Sends every change of one target's partitions, which are frozen.</summary>
    public Task CopyLastChangesAsync(HandoffStream target) =>
        SendAsync(changed.Take(int.MaxValue, partition => streams[partition] == target));

    private async Task SendBatchAsync(List<F2Record> batch)
    {
        foreach (var record in batch)
        {
            await SendScannedAsync(record).ConfigureAwait(false);
            _pace.CountSent(record.Key.Length + record.Value.Length);
            if (_pace.Pause is { } pause)
            {
                await SendChangesUntilAsync(Task.Delay(pause, cancellationToken)).ConfigureAwait(false);
            }
        }

        // While writers keep the changed keys half full, the scan and the changes take equal turns.
        if (changed.IsHalfFull)
        {
            await SendSomeChangesAsync(batch.Count).ConfigureAwait(false);
        }
    }

    private async ValueTask SendScannedAsync(F2Record record)
    {
        var copy = new MovedRecord(record.Key, record.Value, record.Version.Value);
        if (changed.MayHaveBeenTaken(record.Key.Span))
        {
            // The scan reads ahead, so its record may be older than a change that has been sent already.
            copy = await ReadAsync(record.Key.ToArray()).ConfigureAwait(false);
        }

        var stream = streams[GrainKey.PartitionOf(record.Key.Span)];
        await stream.AddAsync(copy, cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Waits for the scan or for its rate. Writers must not wait for room meanwhile.</summary>
    private async Task SendChangesUntilAsync(Task awaited)
    {
        while (!awaited.IsCompleted)
        {
            if (changed.IsHalfFull)
            {
                await SendSomeChangesAsync(RecordsPerTurn).ConfigureAwait(false);
            }
            else
            {
                await Signal.WaitAsync(awaited, Nap, cancellationToken).ConfigureAwait(false);
            }
        }

        cancellationToken.ThrowIfCancellationRequested();
    }

    private Task SendSomeChangesAsync(int maxCount) => SendAsync(changed.Take(maxCount, _ => true));

    private async Task SendAsync(List<byte[]> keys)
    {
        // Writers may have been waiting for the room that these keys had.
        source.WakeWriters();
        var sent = 0;
        while (sent < keys.Count)
        {
            var records = await Task.WhenAll(keys.Skip(sent).Take(_readsAtOnce).Select(ReadAsync))
                .ConfigureAwait(false);
            sent += records.Length;

            // Large values are read one at a time, so that few are in memory together.
            var areSmall = Array.TrueForAll(records, record => record.Value.Length <= SmallValueBytes);
            _readsAtOnce = areSmall ? Math.Min(2 * _readsAtOnce, MaxReadsAtOnce) : 1;
            foreach (var record in records)
            {
                var stream = streams[GrainKey.PartitionOf(record.Key.Span)];
                await stream.AddAsync(record, cancellationToken).ConfigureAwait(false);
            }
        }
    }

    private async Task<MovedRecord> ReadAsync(byte[] key)
    {
        var found = await source.Partitions.ReadStoredAsync(key, cancellationToken).ConfigureAwait(false);
        return new MovedRecord(key, found.Value, found.VersionNumber);
    }
}

/// <summary>The store that a handoff copies from.</summary>
/// <param name="Store">Is scanned.</param>
/// <param name="Partitions">Reports changes, and reads the changed keys.</param>
/// <param name="WakeWriters">Wakes the calls that wait to get into a partition.</param>
/// <param name="BytesPerSecond">The most that the scan may send.</param>
internal sealed record CopySource(F2Store Store, LocalPartitions Partitions, Action WakeWriters, long BytesPerSecond);
