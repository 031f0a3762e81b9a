using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Copies to the cold log those records of one round that are their keys' newest, and adds them to its batch. A record whose chain
/// goes on in the files is added as undecided, so that all of those are looked up together and the scan waits for none.
/// </summary>
internal sealed class HotRecordMover(TierSet tiers, MoveBatch batch)
{
    private const int RecordsPerTurn = 256;
    private const int SmallValueBytes = 1024;

    // The sizes of moves that have no copy. The target of an undecided one is the next record on its chain.
    private const int Undecided = -1;
    private const int Superseded = 0;

    /// <summary>Takes the records below an address, as far as the batch has room, and returns how many that were.</summary>
    public async Task<int> TakeAsync(
        List<(long Address, Record Record)> records,
        long until,
        CancellationToken cancellationToken
    )
    {
        var count = 0;
        for (var room = batch.FreeBytes; count < records.Count && records[count].Address < until; count++)
        {
            if ((room -= MoveBatch.BytesFor(records[count].Record.KeyLength)) < 0)
            {
                break;
            }
        }

        cancellationToken.ThrowIfCancellationRequested();
        await tiers
            .Lane.RunEachAsync((count + RecordsPerTurn - 1) / RecordsPerTurn, turn =>
                TakeTurnAsync(records, turn * RecordsPerTurn, Math.Min(count, (turn + 1) * RecordsPerTurn))
            )
            .ConfigureAwait(false);
        return count;
    }

    /// <summary>Decides on the undecided records, and leaves only the newest in the batch.</summary>
    public async Task FinishAsync(CancellationToken cancellationToken)
    {
        await KeyComparison
            .RunAsync(
                tiers,
                batch,
                tiers.Hot.Log,
                static move => move.Size == Undecided ? move.Target.Address : 0,
                (index, _) => batch.Moves[index].Size = Superseded,
                cancellationToken
            )
            .ConfigureAwait(false);

        // Only a collision of hashes, or a record that could not be read, is left after that.
        var undecided = batch.MoveToFront(static move => move.Size == Undecided);
        await tiers
            .Lane.ReadEachAsync(undecided, async index =>
            {
                cancellationToken.ThrowIfCancellationRequested();
                var (key, move) = (batch.KeyOf(index).ToArray(), batch.Moves[index]);
                if (await tiers.Insert.IsNewestAsync(key, move.Source, move.Hash).ConfigureAwait(false))
                {
                    await TryCopyAsync(index, SmallValueBytes).ConfigureAwait(false);
                }
                else
                {
                    batch.Moves[index].Size = Superseded;
                }
            })
            .ConfigureAwait(false);

        // Large values are copied one at a time.
        for (var index = 0; index < undecided; index++)
        {
            cancellationToken.ThrowIfCancellationRequested();
            await (
                batch.Moves[index].Size == Undecided ? TryCopyAsync(index, RecordCopy.Whole) : Task.CompletedTask
            ).ConfigureAwait(false);
        }

        batch.Keep(index => batch.Moves[index].Size != Superseded);
    }

    private async Task TryCopyAsync(int index, int valueLimit)
    {
        var move = batch.Moves[index];
        using var newest = await tiers.Hot.Log.ReadAsync(move.Source, valueLimit).ConfigureAwait(false);
        if (newest!.HasValue)
        {
            (move.Target, move.Size) = (
                await CopyAsync(newest.Record).ConfigureAwait(false),
                newest.Record.Content.Size
            );
            batch.Moves[index] = move;
        }
    }

    private async Task TakeTurnAsync(List<(long Address, Record Record)> records, int first, int next)
    {
        await tiers.Lane;
        foreach (var (index, hash) in FindNewest(records, first, next))
        {
            var (address, record) = records[index];
            batch.Add(
                new Move
                {
                    Hash = hash,
                    Source = address,
                    Target = await CopyAsync(record).ConfigureAwait(false),
                    Size = record.Content.Size,
                },
                record.Key
            );
        }
    }

    private List<(int Index, KeyHash Hash)> FindNewest(List<(long Address, Record Record)> records, int first, int next)
    {
        // Each record's bucket is a cache miss, and asking for all of them first makes those overlap.
        Span<KeyHash> hashes = stackalloc KeyHash[next - first];
        using var guard = tiers.Epochs.Enter();
        for (var i = first; i < next; i++)
        {
            tiers.Hot.Index.Prefetch(hashes[i - first] = tiers.Hasher.Of(records[i].Record.Key));
        }

        List<(int Index, KeyHash Hash)> newest = new(next - first);
        for (var i = first; i < next; i++)
        {
            var ((address, record), hash) = (records[i], hashes[i - first]);
            switch (tiers.Insert.IsNewest(record.Key, address, hash, out var newer))
            {
                case true:
                    newest.Add((i, hash));
                    break;
                case null:
                    batch.Add(
                        new Move
                        {
                            Hash = hash,
                            Source = address,
                            Target = Extent.WithClass(newer, 0),
                            Size = Undecided,
                        },
                        record.Key
                    );
                    break;
            }
        }

        return newest;
    }

    /// <summary>A tombstone gets no copy: it removes a cold entry instead.</summary>
    private ValueTask<Extent> CopyAsync(Record record) =>
        record.Kind == RecordKind.Tombstone ? default : tiers.Cold.AppendAsync(record);
}
