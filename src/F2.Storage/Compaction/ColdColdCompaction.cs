using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Logging;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Copies the live records at the start of the cold log to its tail, and truncates it. This is Conditional-Insert with
/// the index as the condition: a record is its key's newest exactly if an entry points to it, and the copy takes over
/// that entry.
/// </summary>
/// <remarks>
/// The range is read twice, so that its chunks can be read in order in between. A damaged record is not copied.
/// Its entry stays and points below the log's begin, which lookups report as damage.
/// <para>A cache drops a record by removing its entry. A key has only that one, so no older value is uncovered.</para>
/// </remarks>
internal sealed class ColdColdCompaction(TierSet tiers)
{
    private readonly ColdStore _cold = tiers.Cold;
    private readonly ChunkPass _chunks = new(tiers.Cold.Index, tiers.Sizing.BatchChunks);

    public long Rounds { get; private set; }

    /// <inheritdoc cref="HotColdCompaction.RunRoundAsync"/>
    public Task RunRoundAsync(long until, long end, CancellationToken cancellationToken) =>
        RunRoundAsync(until, end, isEviction: false, cancellationToken);

    /// <summary>Runs a round that copies nothing, and so drops the oldest records of a cache.</summary>
    public Task EvictAsync(long until, long end, CancellationToken cancellationToken) =>
        RunRoundAsync(until, end, isEviction: true, cancellationToken);

    private async Task RunRoundAsync(long until, long end, bool isEviction, CancellationToken cancellationToken)
    {
        using var batch = await BatchMemory.CreateBatchAsync(tiers).ConfigureAwait(false);
        var sorter = new MoveSorter(batch, tiers.Lane);
        var reached = await ListAsync(batch, until, end, cancellationToken).ConfigureAwait(false);

        // Keep the records that the index points to.
        await sorter.SortByHashAsync().ConfigureAwait(false);
        await _chunks.RunAsync(batch, window => MarkObsolete(batch, window), cancellationToken).ConfigureAwait(false);
        batch.Keep(index => !batch.Moves[index].IsObsolete);

        // Copy them, in the order of the log.
        if (!isEviction)
        {
            var tailAtStart = _cold.Log.Tail;
            await sorter
                .SortByAddressAsync(_cold.Log, static move => move.SourceAddress, batch.Count)
                .ConfigureAwait(false);
            reached = await CopyAsync(batch, reached, tailAtStart, cancellationToken).ConfigureAwait(false);
        }

        // Point the index to the copies. A cache also removes the entries of the records that it has passed over.
        batch.Keep(index => !batch.Moves[index].Copy.IsNone || IsDropped(batch.Moves[index]));
        await sorter.SortByHashAsync().ConfigureAwait(false);
        await _chunks.RunAsync(batch, window => RedirectAsync(batch, window), cancellationToken).ConfigureAwait(false);
        _cold.Truncate(reached);
        Rounds++;

        bool IsDropped(Move move) => tiers.MayDropRecords && move.SourceAddress < reached;
    }

    /// <summary>The index of the entry that points to an address, or -1.</summary>
    private static int IndexOfEntry(List<ColdEntry> entries, long address)
    {
        for (var index = entries.Count - 1; index >= 0; index--)
        {
            if (!entries[index].IsLost && entries[index].Extent.Address == address)
            {
                return index;
            }
        }

        return -1;
    }

    private static ValueTask MarkObsolete(MoveBatch batch, ChunkWork[] window)
    {
        foreach (var chunk in window)
        {
            foreach (ref var move in batch.Moves[chunk.First..chunk.Next])
            {
                if (IndexOfEntry(chunk.Entries, move.SourceAddress) < 0)
                {
                    move.MarkObsolete();
                }
            }
        }

        return ValueTask.CompletedTask;
    }

    /// <summary>Adds a move for each record, as far as the batch has room, and returns the address reached.</summary>
    private async Task<long> ListAsync(MoveBatch batch, long until, long end, CancellationToken cancellationToken)
    {
        var reached = _cold.Log.Begin;
        if (reached >= until)
        {
            return reached;
        }

        await foreach (var step in ScanAsync(reached, end, cancellationToken).ConfigureAwait(false))
        {
            await tiers.Lane;
            if (step.Damage is { } damage)
            {
                tiers.Logger.PassedDamage(_cold.Log.File.Damage(damage.Begin));
            }

            foreach (var (address, record) in step.Records)
            {
                if (address >= until || batch.FreeBytes < MoveBatch.BytesFor(keyLength: 0))
                {
                    return address;
                }

                // Entries are matched by address, so the batch needs no keys.
                batch.Add(Move.Of(tiers.Hasher.Of(record.Key), address, copy: default, record.Size), key: []);
            }

            reached = step.End;
            if (reached >= until)
            {
                break;
            }
        }

        return reached;
    }

    /// <summary>
    /// Copies the records of a batch that is sorted by address. Returns the address reached, which is below
    /// <paramref name="end"/> if the disk has no room for more copies.
    /// </summary>
    private async Task<long> CopyAsync(MoveBatch batch, long end, long tailAtStart, CancellationToken cancellationToken)
    {
        if (batch.Count == 0)
        {
            return end;
        }

        var next = 0;
        var begin = batch.Moves[0].SourceAddress;
        await foreach (var step in ScanAsync(begin, end, cancellationToken).ConfigureAwait(false))
        {
            await tiers.Lane;
            foreach (var (address, record) in step.Records)
            {
                // A move is passed over if its record is not wanted, or was damaged since the first scan.
                while (next < batch.Count && batch.Moves[next].SourceAddress < address)
                {
                    next++;
                }

                var isLive = next < batch.Count && batch.Moves[next].SourceAddress == address;
                if (!isLive || !tiers.IsWanted(record.Key))
                {
                    continue;
                }

                if (tiers.Space.MustEndRound(tailAtStart))
                {
                    return address;
                }

                var copy = await _cold.AppendAsync(record).ConfigureAwait(false);
                batch.Moves[next].Copy = copy;
                next++;
            }

            if (next >= batch.Count)
            {
                break;
            }
        }

        return end;
    }

    private async ValueTask RedirectAsync(MoveBatch batch, ChunkWork[] window)
    {
        foreach (var (slot, first, next, entries) in window)
        {
            var countBefore = entries.Count;
            var droppedBytes = 0L;
            foreach (var move in batch.Moves[first..next])
            {
                // The entry is gone only if its chunk was damaged since the first pass.
                var index = IndexOfEntry(entries, move.SourceAddress);
                if (index < 0)
                {
                    continue;
                }

                if (move.Copy.IsNone)
                {
                    entries.RemoveAt(index);
                    droppedBytes += move.CopyBytes;
                }
                else
                {
                    entries[index] = entries[index] with { Extent = move.Copy };
                }
            }

            await _cold.Index.StoreAsync(slot, entries, entries.Count - countBefore).ConfigureAwait(false);
            _cold.SubtractDroppedBytes(droppedBytes);
        }
    }

    private IAsyncEnumerable<ScanStep> ScanAsync(long begin, long end, CancellationToken cancellationToken) =>
        LogScanner.ScanAsync(_cold.Log.File, new LogRange(begin, end), tiers.Sizing.IoBufferBytes, cancellationToken);
}
