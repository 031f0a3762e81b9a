using System.Diagnostics;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Embedded.Handoff;

/// <summary>
/// Sends the records of one attempt to their targets: all of them once, and again those that change meanwhile.
/// It reads and sends in one sequence, so of two copies of a key the target gets the newer one last.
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
    // While writers keep the changed keys half full, the scan and the changes take turns of this length. So both go on.
    private const int RecordsPerTurn = 1024;
    private const int MaxReadsAtOnce = 32;
    private const int SmallValueBytes = 256 << 10;

    private static readonly TimeSpan Nap = TimeSpan.FromMilliseconds(10);

    private int _readsAtOnce = 1;

    /// <summary>A hash index cannot be searched by prefix, so this scans the whole store.</summary>
    public async Task CopyAllAsync()
    {
        // Changes are watched first, so that each is either seen by the scan or reported.
        source.Partitions.Gates.Watch(streams.Keys, changed);

        var clock = Stopwatch.StartNew();
        long scanned = 0;
        double sentBytes = 0;
        await foreach (var record in source.Store.ScanAsync(cancellationToken).ConfigureAwait(false))
        {
            if (streams.TryGetValue(GrainKey.PartitionOf(record.Key.Span), out var stream))
            {
                await SendScannedAsync(record, stream).ConfigureAwait(false);
                sentBytes += record.Key.Length + record.Value.Length;
            }

            scanned++;
            if (scanned % RecordsPerTurn == 0 && changed.IsHalfFull)
            {
                await SendSomeChangesAsync(RecordsPerTurn).ConfigureAwait(false);
            }

            var dueAt = TimeSpan.FromSeconds(sentBytes / source.BytesPerSecond);
            while (dueAt - clock.Elapsed > Nap)
            {
                await PassTimeAsync().ConfigureAwait(false);
            }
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

    private async ValueTask SendScannedAsync(F2Record record, HandoffStream stream)
    {
        var copy = new MovedRecord(record.Key, record.Value, record.Version.Value);
        if (changed.MayHaveBeenTaken(record.Key.Span))
        {
            // The scan reads ahead, so its record may be older than a change that has been sent already.
            copy = await ReadAsync(record.Key.ToArray()).ConfigureAwait(false);
        }

        await stream.AddAsync(copy, cancellationToken).ConfigureAwait(false);
    }

    /// <summary>The scan is ahead of its rate. Writers must not wait for room meanwhile.</summary>
    private Task PassTimeAsync()
    {
        if (changed.IsHalfFull)
        {
            return SendSomeChangesAsync(RecordsPerTurn);
        }

        return Task.Delay(Nap, cancellationToken);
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
