using System.Runtime.InteropServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Builds the cold index's shortcuts. That reads every chunk, so it waits until lookups have read 1/16 of the chunks
/// from disk. It builds them again when the store has outgrown them. Compaction keeps them current in between.
/// </summary>
internal sealed class ShortcutBuilder(TierSet tiers)
{
    // A chunk that is read alone costs about as much as this many that are read in order.
    private const int ChunksPerLookup = 16;

    // Keeps the first few lookups in a small index from starting a build.
    private const long MinLookups = 8;
    private const int MaxCountedFailures = 30;

    // Each read of a build queues behind the lookups that made it due, so more reads are kept in flight than in
    // compaction. Their buffers fit in the memory of a round's moves, which is unused meanwhile.
    private const int WorkersOnFreeDisk = 3 * ChunkPass.Workers;

    private readonly ColdIndex _index = tiers.Cold.Index;
    private readonly ChunkPass _chunks = new(tiers.Cold.Index, tiers.Sizing.BatchChunks);
    private long _chunkLookupsAtLastRun;
    private int _failures;

    public long Builds { get; private set; }

    public bool IsDue => LookupsSinceLastRun > LookupsToWaitFor && tiers.Sizing.MaxShortcutBytes > 0;

    private long LookupsSinceLastRun => _index.ChunkLookups - Volatile.Read(ref _chunkLookupsAtLastRun);

    /// <summary>Each failure in a row doubles the wait, because an attempt evicts records.</summary>
    private long LookupsToWaitFor => ((_index.Directory.Count / ChunksPerLookup) + MinLookups) << _failures;

    /// <summary>The store works without shortcuts, so a failure is only reported.</summary>
    public async Task RunAsync(CancellationToken cancellationToken)
    {
        Volatile.Write(ref _chunkLookupsAtLastRun, _index.ChunkLookups);
        if (WantedShape() is not { } shape || HasTableAsGoodAs(shape))
        {
            return;
        }

        await _index.DropShortcutsAsync().ConfigureAwait(false);

        // The attempt counts as a failure until it has succeeded.
        _failures = Math.Min(_failures + 1, MaxCountedFailures);
        try
        {
            if (await tiers.Shares.TryLendAsync(shape.Bytes).ConfigureAwait(false))
            {
                await FillAsync(shape, cancellationToken).ConfigureAwait(false);
                Builds++;
                _failures = 0;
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

    private ShortcutShape? WantedShape()
    {
        var log = tiers.Cold.Log;
        return ShortcutShape.For(
            _index.Directory.Depth,
            _index.Keys,
            new LogRange(log.Begin, log.Tail),
            tiers.Sizing.MaxShortcutBytes
        );
    }

    /// <summary>
    /// A table is kept while it reaches the log's tail, and has 3/4 of the room that a new one would.
    /// </summary>
    private bool HasTableAsGoodAs(ShortcutShape wanted)
    {
        if (_index.Shortcuts?.Shape is not { } current)
        {
            return false;
        }

        var minEntriesPerLine = wanted.EntriesPerLine * 3 / 4;
        return tiers.Cold.Log.Tail < current.End && current.EntriesPerLine >= minEntriesPerLine;
    }

    private Task FillAsync(ShortcutShape shape, CancellationToken cancellationToken)
    {
        // The table now counts as part of the index, so the loan that made room for it is over.
        var table = _index.AddShortcuts(shape);
        tiers.Shares.EndLoan();

        var workers = tiers.Lane.ShouldSpareDisk ? ChunkPass.Workers : WorkersOnFreeDisk;
        var allChunks = Enumerable.Range(0, _index.Directory.Count).Select(slot => new ChunkVisit(slot));
        return _chunks.RunAsync(allChunks, workers, SetAsync, cancellationToken);

        ValueTask SetAsync(ChunkWork[] window)
        {
            foreach (var chunk in window)
            {
                table.Set(chunk.Slot, _index.Directory[chunk.Slot], CollectionsMarshal.AsSpan(chunk.Entries));
            }

            return ValueTask.CompletedTask;
        }
    }
}
