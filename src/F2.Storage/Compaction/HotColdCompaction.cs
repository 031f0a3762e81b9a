using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Logging;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Moves the live records at the start of the hot log to the cold log. The hot log is truncated only when the cold index
/// leads to every copy, so a key is always in one of them. A round that fails can simply be run again.
/// </summary>
internal sealed class HotColdCompaction(TierSet tiers)
{
    private readonly HybridLog _log = tiers.Hot.Log;
    private readonly HashIndex _index = tiers.Hot.Index;
    private readonly AddressWindow _window = tiers.Sizing.Window;

    public long Rounds { get; private set; }

    /// <summary>Compacts from the log's begin towards <paramref name="until"/>, as far as one batch goes.</summary>
    /// <param name="until">The address at which to stop, or at the first record after it.</param>
    /// <param name="end">A flushed address, not below that.</param>
    /// <param name="cancellationToken">Abandons the round.</param>
    public async Task RunRoundAsync(long until, long end, CancellationToken cancellationToken)
    {
        until = Math.Min(until, _log.Begin + _window.BehindBytes - _window.SpanBytes);
        var (reached, damage) = await MoveAsync(until, end, cancellationToken).ConfigureAwait(false);
        if (damage is { } stretch)
        {
            tiers.Logger.PassedDamage(_log.File.Damage(stretch.Begin));
            await HotLogDamage.MarkLostChainsAsync(tiers, stretch, cancellationToken).ConfigureAwait(false);
            reached = stretch.End;
        }

        // What earlier rounds left in the index must not fall out of the window, or it would pass for new records.
        if (reached - _index.SweptTo > _window.BehindBytes)
        {
            await _index.DropTruncatedAsync(tiers.Lane).ConfigureAwait(false);
        }

        // Truncation lets a chain's entry become empty again. A thread that saw it empty before any of these records was linked
        // must be gone by then, or its compare-and-swap would succeed as if nothing had happened.
        await tiers.Epochs.DrainAsync().ConfigureAwait(false);
        _log.Truncate(reached);

        // Dropping entries costs as much as the index is large, so it waits until a quarter of them may have gone.
        if (reached - _index.SweptTo >= _log.Length / 3)
        {
            await _index.DropTruncatedAsync(tiers.Lane).ConfigureAwait(false);
        }

        Rounds++;
    }

    /// <summary>A round ends at damage, so that the marks it leaves are newer than all cold entries from before it, and no others.</summary>
    private async Task<(long Reached, LogRange? Damage)> MoveAsync(
        long until,
        long end,
        CancellationToken cancellationToken
    )
    {
        using var batch = await MoveBatch.CreateAsync(tiers).ConfigureAwait(false);
        var (mover, reached) = (new HotRecordMover(tiers, batch), _log.Begin);
        var coldTail = tiers.Cold.Log.Tail;
        LogRange? damage = null;
        var scanner = new LogScanner(_log.File, new LogRange(reached, end), tiers.Sizing.IoBufferBytes);
        await using (scanner.ConfigureAwait(false))
        {
            while (
                reached == scanner.Position && reached < until && await scanner.MoveNextAsync().ConfigureAwait(false)
            )
            {
                if ((damage = scanner.Damage) is not null)
                {
                    break;
                }

                var records = scanner.Records;
                var count = await mover.TakeAsync(records, until, cancellationToken).ConfigureAwait(false);
                reached = count < records.Count ? records[count].Address : scanner.Position;
                if (tiers.Space.MustEndRound(coldTail))
                {
                    break;
                }
            }
        }

        await mover.FinishAsync(cancellationToken).ConfigureAwait(false);
        await ColdIndexUpdate.ApplyAsync(tiers, batch, cancellationToken).ConfigureAwait(false);
        return (reached, damage);
    }
}
