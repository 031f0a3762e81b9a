using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Copies to the cold log those records of one round that are their keys' newest, and adds them to its batch. A record
/// whose chain goes on in the files is added as undecided, so that all of those are looked up together and the scan
/// waits for none.
/// </summary>
internal sealed class HotRecordMover(TierSet tiers, MoveBatch batch)
{
    private const int RecordsPerTurn = 256;

    // Values up to this size are copied many at a time. Larger ones are copied singly, which bounds their memory.
    private const int SmallValueBytes = 1024;

    /// <summary>Takes the records below an address, as far as the batch has room, and returns their number.</summary>
    public async Task<int> TakeAsync(
        List<(long Address, Record Record)> records,
        long until,
        CancellationToken cancellationToken
    )
    {
        var count = CountFitting(records, until);
        cancellationToken.ThrowIfCancellationRequested();
        var turns = (count + RecordsPerTurn - 1) / RecordsPerTurn;
        await tiers.Lane.RunEachAsync(turns, TakeTurnAsync).ConfigureAwait(false);
        return count;

        Task TakeTurnAsync(int turn)
        {
            var first = turn * RecordsPerTurn;
            return TakeRangeAsync(records, first, Math.Min(count, first + RecordsPerTurn));
        }
    }

    /// <summary>Decides on the undecided records, and leaves only the newest in the batch.</summary>
    public async Task FinishAsync(CancellationToken cancellationToken)
    {
        // Usually the next record on the chain is a newer one of the same key.
        var comparison = new KeyComparison(batch, tiers.Hot.Log, tiers.Lane, tiers.Sizing.BatchChunks);
        await comparison
            .RunAsync(
                addressOf: static move => move.IsUndecided ? move.NextOnChain : 0,
                matched: (index, _) => batch.Moves[index].MarkObsolete(),
                cancellationToken
            )
            .ConfigureAwait(false);

        // A move is still undecided only after a collision of hashes, or if that record could not be read.
        var undecided = batch.MoveToFront(static move => move.IsUndecided);
        await tiers.Lane.ReadEachAsync(undecided, index => DecideAsync(index, cancellationToken)).ConfigureAwait(false);

        // What is left now are newest records with large values.
        for (var index = 0; index < undecided; index++)
        {
            cancellationToken.ThrowIfCancellationRequested();
            if (batch.Moves[index].IsUndecided)
            {
                await TryCopyAsync(index, RecordCopy.Whole).ConfigureAwait(false);
            }
        }

        batch.Keep(index => !batch.Moves[index].IsObsolete);
    }

    private int CountFitting(List<(long Address, Record Record)> records, long until)
    {
        var room = batch.FreeBytes;
        var count = 0;
        while (count < records.Count && records[count].Address < until)
        {
            room -= MoveBatch.BytesFor(records[count].Record.KeyLength);
            if (room < 0)
            {
                break;
            }

            count++;
        }

        return count;
    }

    /// <summary>Follows an undecided move's whole chain. If its record is the newest and small, copies it.</summary>
    private async Task DecideAsync(int index, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        var key = batch.KeyOf(index).ToArray();
        var move = batch.Moves[index];
        if (await tiers.Insert.IsNewestAsync(key, move.SourceAddress, move.Hash).ConfigureAwait(false))
        {
            await TryCopyAsync(index, SmallValueBytes).ConfigureAwait(false);
        }
        else
        {
            batch.Moves[index].MarkObsolete();
        }
    }

    /// <summary>Copies an undecided move's record. If its value is over the limit, the move stays undecided.</summary>
    private async Task TryCopyAsync(int index, int valueLimit)
    {
        var address = batch.Moves[index].SourceAddress;
        using var newest = await tiers.Hot.Log.ReadAsync(address, valueLimit).ConfigureAwait(false);
        if (newest!.HasValue)
        {
            var copy = await CopyAsync(newest.Record).ConfigureAwait(false);
            batch.Moves[index].MarkCopied(copy, newest.Record.Content.Size);
        }
    }

    private async Task TakeRangeAsync(List<(long Address, Record Record)> records, int first, int next)
    {
        await tiers.Lane;
        foreach (var (index, hash) in FindNewest(records, first, next))
        {
            var (address, record) = records[index];
            var copy = await CopyAsync(record).ConfigureAwait(false);
            batch.Add(Move.Of(hash, address, copy, record.Content.Size), record.Key);
        }
    }

    /// <summary>Returns the records that are known to be newest, and adds the undecided ones to the batch.</summary>
    private List<(int Index, KeyHash Hash)> FindNewest(List<(long Address, Record Record)> records, int first, int next)
    {
        // Each record's bucket is a cache miss. Prefetching all of them first makes the misses overlap.
        Span<KeyHash> hashes = stackalloc KeyHash[next - first];
        using var guard = tiers.Epochs.Enter();
        for (var i = first; i < next; i++)
        {
            var hash = tiers.Hasher.Of(records[i].Record.Key);
            hashes[i - first] = hash;
            tiers.Hot.Index.Prefetch(hash);
        }

        List<(int Index, KeyHash Hash)> newest = new(next - first);
        for (var i = first; i < next; i++)
        {
            var (address, record) = records[i];
            var hash = hashes[i - first];
            var isNewest = tiers.Insert.IsNewest(record.Key, address, hash, out var nextOnChain);
            if (isNewest is null)
            {
                batch.Add(Move.Undecided(hash, address, nextOnChain), record.Key);
            }
            else if (isNewest.Value)
            {
                newest.Add((i, hash));
            }
        }

        return newest;
    }

    /// <summary>
    /// A tombstone gets no copy: it removes a cold entry instead. So does a record that a cache no longer wants, which
    /// therefore uncovers no older one.
    /// </summary>
    private ValueTask<Extent> CopyAsync(Record record) =>
        record.Kind == RecordKind.Tombstone || !tiers.IsWanted(record.Key) ? default : tiers.Cold.AppendAsync(record);
}
