using System.Runtime.InteropServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Builds the cold index's shortcuts once lookups have read enough chunks to pay for reading them all in order,
/// and again when the store has outgrown them. Compaction keeps them current in between.
/// </summary>
internal sealed class ShortcutBuilder(TierSet tiers)
{
    // A chunk that is read alone costs about as much as this many that are read in order.
    private const int ChunksPerLookup = 16;

    private readonly ColdIndex _index = tiers.Cold.Index;
    private long _chunkLookupsAtLastRun;
    private int _failures;

    public long Builds { get; private set; }

    /// <summary>Each failure in a row doubles the wait, because an attempt evicts records.</summary>
    public bool IsDue =>
        _index.ChunkLookups - Volatile.Read(ref _chunkLookupsAtLastRun)
            > ((_index.Directory.Count / ChunksPerLookup) + 8L) << _failures
        && tiers.Sizing.MaxShortcutBytes > 0;

    /// <summary>The store works without shortcuts, so a failure is only reported.</summary>
    public async Task RunAsync(CancellationToken cancellationToken)
    {
        Volatile.Write(ref _chunkLookupsAtLastRun, _index.ChunkLookups);
        var log = tiers.Cold.Log;
        if (
            ShortcutShape.For(
                _index.Directory.Depth,
                _index.Keys,
                new LogRange(log.Begin, log.Tail),
                tiers.Sizing.MaxShortcutBytes
            )
                is not { } shape
            || (
                _index.Shortcuts?.Shape is { } old
                && log.Tail < old.End
                && old.EntriesPerLine >= shape.EntriesPerLine * 3 / 4
            )
        )
        {
            return;
        }

        await _index.DropShortcutsAsync().ConfigureAwait(false);
        _failures = Math.Min(_failures + 1, 30);
        try
        {
            if (await tiers.Shares.TryLendAsync(shape.Bytes).ConfigureAwait(false))
            {
                await FillAsync(shape, cancellationToken).ConfigureAwait(false);
                (Builds, _failures) = (Builds + 1, 0);
            }
        }
        catch (F2StorageException exception)
        {
            // A table with gaps would count as built.
            await _index.DropShortcutsAsync().ConfigureAwait(false);
            tiers.ReportFailure(exception);
        }
        finally
        {
            tiers.Shares.EndLoan();
        }
    }

    private Task FillAsync(ShortcutShape shape, CancellationToken cancellationToken)
    {
        var table = _index.AddShortcuts(shape);
        tiers.Shares.EndLoan();

        // Each read waits behind the lookups that called for this, so more are kept in flight. Their buffers fit in the memory of a round's moves.
        var workers = tiers.Lane.ShouldSpareDisk ? ChunkPass.Workers : 3 * ChunkPass.Workers;
        return ChunkPass.RunAsync(
            tiers,
            Enumerable.Range(0, _index.Directory.Count).Select(slot => (slot, 0, 0)),
            workers,
            SetAsync,
            cancellationToken
        );

        ValueTask SetAsync(ChunkWork[] window)
        {
            Array.ForEach(window, chunk =>
                table.Set(chunk.Slot, _index.Directory[chunk.Slot], CollectionsMarshal.AsSpan(chunk.Entries))
            );
            return ValueTask.CompletedTask;
        }
    }
}
