using System.Diagnostics;
using F2.Orleans.Cluster.Routing;

namespace F2.Orleans.Cluster.Handoff;

/// <summary>
/// Sends the records of one attempt to their targets: all of them once, and again those that change meanwhile.
/// It reads and sends in one sequence, so of two copies of a key the target gets the newer one last.
/// </summary>
internal sealed class HandoffCopy(
    Node node,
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

    /// <summary>A hash index cannot be searched by prefix, so one scan of the whole store serves all partitions that are moving.</summary>
    public async Task CopyAllAsync()
    {
        var clock = Stopwatch.StartNew();
        long scanned = 0;
        double sentBytes = 0;
        await foreach (var record in node.Store.ScanAsync(cancellationToken).ConfigureAwait(false))
        {
            if (streams.TryGetValue(Operation.PartitionOf(record.Key.Span), out var stream))
            {
                // The scan reads ahead, so its record may be older than a change that has been sent already.
                var copy = changed.MayHaveBeenTaken(record.Key.Span)
                    ? await ReadAsync(record.Key.ToArray()).ConfigureAwait(false)
                    : new MovedRecord(record.Key, record.Value, record.Version.Value);
                await stream.AddAsync(copy, cancellationToken).ConfigureAwait(false);
                sentBytes += record.Key.Length + record.Value.Length;
            }

            if (++scanned % RecordsPerTurn == 0)
            {
                await MakeRoomAsync().ConfigureAwait(false);
            }

            var dueAt = TimeSpan.FromSeconds(sentBytes / node.Settings.HandoffBytesPerSecond);
            while (dueAt - clock.Elapsed > Nap)
            {
                await (changed.IsHalfFull ? MakeRoomAsync() : Task.Delay(Nap, cancellationToken)).ConfigureAwait(false);
            }
        }
    }

    /// <summary>Sends as many changes as there are now. Others may come meanwhile.</summary>
    public async Task CopyChangesAsync()
    {
        for (var left = changed.Count; left > 0; left -= RecordsPerTurn)
        {
            await SendAsync(changed.Take(Math.Min(left, RecordsPerTurn), _ => true)).ConfigureAwait(false);
        }
    }

    /// <summary>Sends every change of one target's partitions, which are frozen.</summary>
    public Task CopyLastChangesAsync(HandoffStream target) =>
        SendAsync(changed.Take(int.MaxValue, partition => streams[partition] == target));

    private Task MakeRoomAsync() =>
        changed.IsHalfFull ? SendAsync(changed.Take(RecordsPerTurn, _ => true)) : Task.CompletedTask;

    private async Task SendAsync(List<byte[]> keys)
    {
        // Writers may have been waiting for the room that these keys had.
        node.Changed.Raise();
        for (var sent = 0; sent < keys.Count; )
        {
            var records = await Task.WhenAll(keys.Skip(sent).Take(_readsAtOnce).Select(ReadAsync))
                .ConfigureAwait(false);
            sent += records.Length;

            // Large values are read one at a time, so that few are in memory together.
            var areSmall = Array.TrueForAll(records, record => record.Value.Length <= SmallValueBytes);
            _readsAtOnce = areSmall ? Math.Min(2 * _readsAtOnce, MaxReadsAtOnce) : 1;
            foreach (var record in records)
            {
                await streams[Operation.PartitionOf(record.Key.Span)]
                    .AddAsync(record, cancellationToken)
                    .ConfigureAwait(false);
            }
        }
    }

    private async Task<MovedRecord> ReadAsync(byte[] key)
    {
        var found = await node.Partitions.ReadAsync(key, cancellationToken).ConfigureAwait(false);
        return new MovedRecord(key, found.Value, found.VersionNumber);
    }
}
