using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Logging;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Copies the live records at the start of the cold log to its tail, and truncates it. This is Conditional-Insert with the
/// index as the condition: a record is its key's newest exactly if an entry points to it, and the copy takes over that entry.
/// </summary>
/// <remarks>
/// The range is read twice, so that its chunks can be read in order in between. A damaged record is not copied.
/// Its entry stays and points below the log's begin, which lookups report as damage.
/// </remarks>
internal sealed class ColdColdCompaction(TierSet tiers)
{
    private readonly ColdStore _cold = tiers.Cold;

    public long Rounds { get; private set; }

    /// <inheritdoc cref="HotColdCompaction.RunRoundAsync"/>
    public async Task RunRoundAsync(long until, long end, CancellationToken cancellationToken)
    {
        using var batch = await MoveBatch.CreateAsync(tiers).ConfigureAwait(false);
        var reached = await ListAsync(batch, until, end, cancellationToken).ConfigureAwait(false);

        await batch.SortByHashAsync().ConfigureAwait(false);
        await ChunkPass
            .RunAsync(tiers, batch, window => MarkDead(batch, window), cancellationToken)
            .ConfigureAwait(false);
        batch.Keep(index => batch.Moves[index].Size != 0);
        reached = await CopyAsync(batch, reached, cancellationToken).ConfigureAwait(false);

        batch.Keep(index => !batch.Moves[index].Target.IsNone);
        await batch.SortByHashAsync().ConfigureAwait(false);
        await ChunkPass
            .RunAsync(tiers, batch, window => RedirectAsync(batch, window), cancellationToken)
            .ConfigureAwait(false);
        _cold.Truncate(reached);
        Rounds++;
    }

    private static int EntryOf(List<ColdEntry> entries, long address)
    {
        var index = entries.Count - 1;
        while (index >= 0 && (entries[index].IsLost || entries[index].Extent.Address != address))
        {
            index--;
        }

        return index;
    }

    private static ValueTask MarkDead(MoveBatch batch, ChunkWork[] window)
    {
        foreach (var chunk in window)
        {
            foreach (ref var move in batch.Moves[chunk.First..chunk.Next])
            {
                move.Size = EntryOf(chunk.Entries, move.Source) < 0 ? 0 : move.Size;
            }
        }

        return ValueTask.CompletedTask;
    }

    private async Task<long> ListAsync(MoveBatch batch, long until, long end, CancellationToken cancellationToken)
    {
        var scanner = Scan(_cold.Log.Begin, end);
        await using var disposal = scanner.ConfigureAwait(false);
        while (scanner.Position < until && await scanner.MoveNextAsync().ConfigureAwait(false))
        {
            await tiers.Lane;
            cancellationToken.ThrowIfCancellationRequested();
            if (scanner.Damage is { } damage)
            {
                tiers.Logger.PassedDamage(_cold.Log.File.Damage(damage.Begin));
            }

            foreach (var (address, record) in scanner.Records)
            {
                if (address >= until || batch.FreeBytes < MoveBatch.BytesFor(0))
                {
                    return address;
                }

                batch.Add(
                    new Move
                    {
                        Hash = tiers.Hasher.Of(record.Key),
                        Source = address,
                        Size = record.Size,
                    },
                    []
                );
            }
        }

        return scanner.Position;
    }

    /// <summary>Returns how far it came, which is short of the end if the disk has no room for more copies.</summary>
    private async Task<long> CopyAsync(MoveBatch batch, long end, CancellationToken cancellationToken)
    {
        var tail = _cold.Log.Tail;
        await batch.SortByAddressAsync(_cold.Log, static move => move.Source, batch.Count).ConfigureAwait(false);
        var scanner = Scan(batch.Count == 0 ? end : batch.Moves[0].Source, end);
        await using var disposal = scanner.ConfigureAwait(false);
        for (var next = 0; next < batch.Count && await scanner.MoveNextAsync().ConfigureAwait(false); )
        {
            await tiers.Lane;
            cancellationToken.ThrowIfCancellationRequested();
            foreach (var (address, record) in scanner.Records)
            {
                while (next < batch.Count && batch.Moves[next].Source < address)
                {
                    next++;
                }

                if (next < batch.Count && batch.Moves[next].Source == address)
                {
                    if (tiers.Space.MustEndRound(tail))
                    {
                        return address;
                    }

                    var copy = await _cold.AppendAsync(record).ConfigureAwait(false);
                    batch.Moves[next++].Target = copy;
                }
            }
        }

        return end;
    }

    private async ValueTask RedirectAsync(MoveBatch batch, ChunkWork[] window)
    {
        foreach (var (slot, first, next, entries) in window)
        {
            foreach (var move in batch.Moves[first..next])
            {
                // The entry is gone only if its chunk was damaged since the first pass.
                if (EntryOf(entries, move.Source) is var index and >= 0)
                {
                    entries[index] = entries[index] with { Extent = move.Target };
                }
            }

            await _cold.Index.StoreAsync(slot, entries, addedKeys: 0).ConfigureAwait(false);
        }
    }

    private LogScanner Scan(long begin, long end) =>
        new(_cold.Log.File, new LogRange(begin, end), tiers.Sizing.IoBufferBytes);
}
