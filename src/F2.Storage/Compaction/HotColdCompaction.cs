using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Runtime;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Moves the live records at the start of the hot log to the cold log. The hot log is truncated only when the cold index
/// leads to every copy, so a key is always in one of them. A round that fails can simply be run again.
/// </summary>
internal sealed class HotColdCompaction(TierSet tiers)
{
    // A worker that must read the disk to tell whether a record is live leaves its core to the others.
    private const int Workers = 16;
    private const int RecordsPerTurn = 64;

    private readonly HybridLog _log = tiers.Hot.Log;
    private long _sweptTo = tiers.Hot.Log.Begin;

    public long Rounds { get; private set; }

    /// <summary>Compacts from the log's begin towards <paramref name="until"/>, as far as one batch goes.</summary>
    /// <param name="until">The address at which to stop, or at the first record after it.</param>
    /// <param name="end">A flushed address, not below that.</param>
    /// <param name="cancellationToken">Abandons the round.</param>
    public async Task RunRoundAsync(long until, long end, CancellationToken cancellationToken)
    {
        var (reached, damage) = await MoveAsync(until, end, cancellationToken).ConfigureAwait(false);
        if (damage is { } stretch)
        {
            tiers.Logger.PassedDamage(_log.File.Damage(stretch.Begin));
            await HotLogDamage.MarkLostChainsAsync(tiers, stretch, cancellationToken).ConfigureAwait(false);
            reached = stretch.End;
        }

        // Truncation lets a chain's entry become empty again. A thread that saw it empty before any of these records was linked
        // must be gone by then, or its compare-and-swap would succeed as if nothing had happened.
        await tiers.Epochs.DrainAsync().ConfigureAwait(false);
        _log.Truncate(reached);

        // Dropping entries costs as much as the index is large, so it waits until a quarter of them may have gone.
        if (reached - _sweptTo >= _log.Length / 3)
        {
            await tiers.Hot.Index.DropTruncatedAsync(tiers.Lane).ConfigureAwait(false);
            _sweptTo = reached;
        }

        Rounds++;
    }

    /// <summary>A round ends at damage, so that the marks it leaves are newer than all cold entries from before it, and no others.</summary>
    private async Task<(long Reached, LogRange? Damage)> MoveAsync(long until, long end, CancellationToken cancellationToken)
    {
        using var batch = new MoveBatch(tiers);
        var reached = _log.Begin;
        LogRange? damage = null;
        var scanner = new LogScanner(_log.File, new LogRange(reached, end), tiers.Sizing.IoBufferBytes);
        await using (scanner.ConfigureAwait(false))
        {
            while (reached == scanner.Position && reached < until && await scanner.MoveNextAsync().ConfigureAwait(false))
            {
                if ((damage = scanner.Damage) is not null)
                {
                    break;
                }

                var records = scanner.Records;
                var count = 0;
                for (var room = batch.FreeBytes; count < records.Count && records[count].Address < until; count++)
                {
                    if ((room -= MoveBatch.BytesFor(records[count].Record.KeyLength)) < 0)
                    {
                        break;
                    }
                }

                await CopyAsync(records, count, batch, cancellationToken).ConfigureAwait(false);
                reached = count < records.Count ? records[count].Address : scanner.Position;
            }
        }

        await ColdIndexUpdate.ApplyAsync(tiers, batch, cancellationToken).ConfigureAwait(false);
        return (reached, damage);
    }

    /// <summary>Each record's bucket is a cache miss, and asking for all of them first makes those overlap.</summary>
    private KeyHash[] HashAndPrefetch(List<(long Address, Record Record)> records, int first, int next)
    {
        var hashes = new KeyHash[next - first];
        using var guard = tiers.Epochs.Enter();
        for (var i = first; i < next; i++)
        {
            tiers.Hot.Index.Prefetch(hashes[i - first] = tiers.Hasher.Of(records[i].Record.Key));
        }

        return hashes;
    }

    private Task CopyAsync(List<(long Address, Record Record)> records, int count, MoveBatch batch, CancellationToken cancellationToken)
    {
        var options = new ParallelOptions { MaxDegreeOfParallelism = Workers, CancellationToken = cancellationToken };
        var perTurn = Math.Clamp(count / Workers, 1, RecordsPerTurn);
        return Parallel.ForAsync(0, (count + perTurn - 1) / perTurn, options, async (turn, _) =>
        {
            await tiers.Lane;
            var (first, next) = (turn * perTurn, Math.Min(count, (turn + 1) * perTurn));
            var hashes = HashAndPrefetch(records, first, next);
            for (var i = first; i < next; i++)
            {
                var ((address, record), hash) = (records[i], hashes[i - first]);
                var (isNewest, copy) = await tiers.Insert.IntoColdLogAsync(record, address, hash, tiers.Cold).ConfigureAwait(false);
                if (isNewest)
                {
                    batch.Add(new Move { Hash = hash, Source = address, Target = copy, Size = record.Content.Size }, record.Key);
                }
            }
        });
    }
}
