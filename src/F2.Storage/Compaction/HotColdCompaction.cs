using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Logging;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Moves the live records at the start of the hot log to the cold log. The hot log is truncated only when the cold
/// index leads to every copy, so a key is always in one of them. A round that fails can simply be run again.
/// </summary>
internal sealed class HotColdCompaction(TierSet tiers)
{
    // A sweep of the index costs as much as the index is large. So it waits until the truncated range is a third as
    // long as the log, when a quarter of the entries may be stale.
    private static readonly Ratio WorthASweep = new(1, 3);

    private readonly HybridLog _log = tiers.Hot.Log;
    private readonly HashIndex _index = tiers.Hot.Index;
    private readonly AddressWindow _window = tiers.Sizing.Window;

    public long Rounds { get; private set; }

    /// <summary>Called when a round has made room in the hot log and its index.</summary>
    public Action? RoundEnded { get; set; }

    /// <summary>Compacts from the log's begin towards <paramref name="until"/>, as far as one batch goes.</summary>
    /// <param name="until">The address at which to stop, or at the first record after it.</param>
    /// <param name="end">A flushed address that is not below <paramref name="until"/>.</param>
    /// <param name="cancellationToken">Abandons the round.</param>
    public async Task RunRoundAsync(long until, long end, CancellationToken cancellationToken)
    {
        // The entries that a round leaves behind must stay in the index's window, with one span to spare.
        until = Math.Min(until, _log.Begin + _window.BehindBytes - _window.SpanBytes);
        var (reached, damage) = await MoveAsync(until, end, cancellationToken).ConfigureAwait(false);
        if (damage is { } stretch)
        {
            tiers.Logger.PassedDamage(_log.File.Damage(stretch.Begin));
            var marker = new HotLogDamage(tiers.Hot, tiers.Cold.Index, tiers.Hasher, tiers.Sizing.IoBufferBytes);
            await marker.MarkLostChainsAsync(stretch, cancellationToken).ConfigureAwait(false);
            reached = stretch.End;
        }

        // Stale entries from earlier rounds must not fall out of the window, or they would be read as new addresses.
        if (reached - _index.SweptTo > _window.BehindBytes)
        {
            await _index.DropTruncatedAsync(tiers.Lane).ConfigureAwait(false);
        }

        // Truncation lets a chain's entry become empty again. A thread that saw it empty before any of these records
        // was linked must be gone by then, or its compare-and-swap would succeed as if nothing had happened.
        await tiers.Epochs.DrainAsync().ConfigureAwait(false);
        _log.Truncate(reached);

        if (reached - _index.SweptTo >= WorthASweep.Of(_log.Length))
        {
            await _index.DropTruncatedAsync(tiers.Lane).ConfigureAwait(false);
        }

        Rounds++;
        RoundEnded?.Invoke();
    }

    /// <summary>Copies the live records, and enters the copies in the cold index.</summary>
    private async Task<(long Reached, LogRange? Damage)> MoveAsync(
        long until,
        long end,
        CancellationToken cancellationToken
    )
    {
        using var batch = await BatchMemory.CreateBatchAsync(tiers).ConfigureAwait(false);
        var mover = new HotRecordMover(tiers, batch);
        var outcome = await ScanAsync(mover, until, end, cancellationToken).ConfigureAwait(false);
        await mover.FinishAsync(cancellationToken).ConfigureAwait(false);
        await ColdIndexUpdate.ApplyAsync(tiers, batch, cancellationToken).ConfigureAwait(false);
        return outcome;
    }

    /// <summary>
    /// Gives the log's oldest records to the mover. It stops at damage, so that the marks of loss are newer than the
    /// cold entries of all records before the damage, and older than those of all records after it.
    /// </summary>
    private async Task<(long Reached, LogRange? Damage)> ScanAsync(
        HotRecordMover mover,
        long until,
        long end,
        CancellationToken cancellationToken
    )
    {
        var reached = _log.Begin;
        var coldTailAtStart = tiers.Cold.Log.Tail;
        if (reached >= until)
        {
            return (reached, null);
        }

        var range = new LogRange(reached, end);
        var steps = LogScanner.ScanAsync(_log.File, range, tiers.Sizing.IoBufferBytes, cancellationToken);
        await foreach (var step in steps.ConfigureAwait(false))
        {
            if (step.Damage is not null)
            {
                return (reached, step.Damage);
            }

            var taken = await mover.TakeAsync(step.Records, until, cancellationToken).ConfigureAwait(false);
            if (taken < step.Records.Count)
            {
                return (step.Records[taken].Address, null);
            }

            reached = step.End;
            if (tiers.Space.MustEndRound(coldTailAtStart) || reached >= until)
            {
                break;
            }
        }

        return (reached, null);
    }
}
