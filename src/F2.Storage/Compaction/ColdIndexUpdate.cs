using System.Runtime.InteropServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Enters records that came from the hot log in the cold index. An entry is replaced only by one of the very same key,
/// which is checked against its record, since hashes collide. So each key keeps one entry, and the count of live bytes
/// is exact.
/// </summary>
/// <remarks>
/// The first pass updates the chunks in which no entry has a move's hash. In the other chunks, it notes each move's
/// candidate: the record that the move probably replaces. All candidates' keys are then compared together. The second
/// pass updates those chunks, and reads singly any other record that has a move's hash.
/// </remarks>
internal sealed class ColdIndexUpdate(ColdStore cold, BackgroundLane lane, MoveBatch batch, bool mayDropRecords)
{
    private static readonly List<(ColdEntry, int)> NoEntries = [];

    public static async Task ApplyAsync(TierSet tiers, MoveBatch batch, CancellationToken cancellationToken)
    {
        var update = new ColdIndexUpdate(tiers.Cold, tiers.Lane, batch, tiers.MayDropRecords);
        var sorter = new MoveSorter(batch, tiers.Lane);
        var chunks = new ChunkPass(tiers.Cold.Index, tiers.Sizing.BatchChunks);
        var comparison = new KeyComparison(batch, tiers.Cold.Log, tiers.Lane, tiers.Sizing.BatchChunks);

        await sorter.SortByHashAsync().ConfigureAwait(false);
        batch.Keep(update.IsLastOfItsKey);

        // Growing first keeps the first batches of a store from piling into a few chunks.
        await tiers.ResizeColdIndexAsync(Math.Max(tiers.Cold.Index.Keys, batch.Count)).ConfigureAwait(false);
        await chunks.RunAsync(batch, update.FirstPassAsync, cancellationToken).ConfigureAwait(false);
        batch.Keep(index => !batch.Moves[index].IsEntered);

        await comparison
            .RunAsync(
                addressOf: static move => move.CandidateAddress,
                matched: (index, size) => batch.Moves[index].ConfirmCandidate(size),
                cancellationToken
            )
            .ConfigureAwait(false);

        await sorter.SortByHashAsync().ConfigureAwait(false);
        await chunks.RunAsync(batch, update.SecondPassAsync, cancellationToken).ConfigureAwait(false);
        await tiers.ResizeColdIndexAsync(tiers.Cold.Index.Keys).ConfigureAwait(false);
    }

    /// <summary>A key is moved twice only when damage hides which of its records is the newest.</summary>
    private bool IsLastOfItsKey(int index)
    {
        for (var later = index + 1; later < batch.Count && batch.Moves[later].Hash == batch.Moves[index].Hash; later++)
        {
            if (batch.KeyOf(later).SequenceEqual(batch.KeyOf(index)))
            {
                return false;
            }
        }

        return true;
    }

    private async ValueTask FirstPassAsync(ChunkWork[] window)
    {
        foreach (var chunk in window)
        {
            var mayReplace = false;
            foreach (ref var move in batch.Moves[chunk.First..chunk.Next])
            {
                mayReplace |= CountCovering(chunk.Entries, move.Hash, out var sole) > 0;
                move.CandidateAddress = sole?.Extent.Address ?? 0;
            }

            if (!mayReplace)
            {
                await UpdateChunkAsync(chunk, predecessorOf: null).ConfigureAwait(false);
                foreach (ref var move in batch.Moves[chunk.First..chunk.Next])
                {
                    move.MarkEntered();
                }
            }
        }
    }

    private async ValueTask SecondPassAsync(ChunkWork[] window)
    {
        var first = window[0].First;
        var predecessors = new Predecessor[window[^1].Next - first];
        List<(int Index, List<ColdEntry> Entries)> unsure = [];
        foreach (var chunk in window)
        {
            for (var index = chunk.First; index < chunk.Next; index++)
            {
                var move = batch.Moves[index];
                var count = CountCovering(chunk.Entries, move.Hash, out var sole);
                if (move.ReplacesCandidate && sole is { } matched)
                {
                    predecessors[index - first] = new Predecessor([(matched, move.ReplacedBytes)], MayBeLost: false);
                }
                else if (count > 0)
                {
                    unsure.Add((index, chunk.Entries));
                }
            }
        }

        await lane.ReadEachAsync(unsure.Count, ResolveAsync).ConfigureAwait(false);
        foreach (var chunk in window)
        {
            await UpdateChunkAsync(chunk, index => predecessors[index - first]).ConfigureAwait(false);
        }

        async Task ResolveAsync(int i)
        {
            var (index, entries) = unsure[i];
            predecessors[index - first] = await FindPredecessorAsync(index, entries).ConfigureAwait(false);
        }
    }

    /// <summary>Replaces the entries of each move's predecessor with the move's own, and writes the chunk.</summary>
    private async ValueTask UpdateChunkAsync(ChunkWork chunk, Func<int, Predecessor>? predecessorOf)
    {
        var entries = chunk.Entries;
        var countBefore = entries.Count;
        var liveBytes = 0L;
        var changed = false;
        for (var index = chunk.First; index < chunk.Next; index++)
        {
            var move = batch.Moves[index];
            var predecessor = predecessorOf?.Invoke(index) ?? default;
            foreach (var (replaced, size) in predecessor.Entries ?? NoEntries)
            {
                changed |= entries.Remove(replaced);
                liveBytes -= size;
            }

            // A deleted key usually needs no entry. But without one, its lookups would reach the lost entry and fail.
            if (move.Copy.IsNone && predecessor.MayBeLost)
            {
                move.Copy = await AppendTombstoneAsync(index).ConfigureAwait(false);
            }

            if (!move.Copy.IsNone)
            {
                entries.Insert(0, new ColdEntry(move.Hash, move.Copy));
                liveBytes += move.CopyBytes;
                changed = true;
            }
        }

        if (changed)
        {
            await cold.Index.StoreAsync(chunk.Slot, entries, entries.Count - countBefore).ConfigureAwait(false);
            cold.AddLiveBytes(liveBytes);
        }
    }

    /// <summary>Counts the entries that may be about a hash, and gives the only one, if it is not a loss.</summary>
    private static int CountCovering(List<ColdEntry> entries, KeyHash hash, out ColdEntry? sole)
    {
        var count = 0;
        sole = null;
        foreach (ref readonly var entry in CollectionsMarshal.AsSpan(entries))
        {
            if (entry.Covers(hash))
            {
                count++;
                sole = count == 1 && !entry.IsLost ? entry : null;
            }
        }

        return count;
    }

    private async ValueTask<Extent> AppendTombstoneAsync(int index)
    {
        while (true)
        {
            var tombstone = new RecordContent(RecordKind.Tombstone, batch.KeyOf(index), value: [], version: 0);
            var extent = cold.Log.TryAppendUnlinked(tombstone);
            if (!extent.IsNone)
            {
                return extent;
            }

            await cold.Log.WaitForRoomAsync().ConfigureAwait(false);
        }
    }

    /// <summary>Reads the record of every entry that has a move's hash, to find those with its key.</summary>
    private async Task<Predecessor> FindPredecessorAsync(int index, List<ColdEntry> entries)
    {
        List<(ColdEntry Entry, int Size)> matches = [];
        var mayBeLost = false;
        var hash = batch.Moves[index].Hash;
        foreach (var entry in entries)
        {
            if (!entry.Covers(hash))
            {
                continue;
            }

            try
            {
                using var record = await cold.ReadAsync(entry, RecordCopy.KeyOnly).ConfigureAwait(false);
                if (record is null)
                {
                    mayBeLost = true;
                }
                else if (record.Key.SequenceEqual(batch.KeyOf(index)))
                {
                    matches.Add((entry, record.Size));
                }
            }
            catch (F2StorageException exception) when (exception.IsDamage && mayDropRecords)
            {
                // It may be this key's older record, and readable later. Dropping the newer one would then uncover it.
                matches.Add((entry, Size: 0));
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                mayBeLost = true;
            }
        }

        return new Predecessor(matches, mayBeLost);
    }

    /// <summary>What the cold index had for a move's key before the move.</summary>
    /// <param name="Entries">
    /// The key's entries, with their records' sizes. There are several only if one could not be read in an earlier
    /// round.
    /// </param>
    /// <param name="MayBeLost">Whether an entry that cannot be read may be about this key.</param>
    private readonly record struct Predecessor(List<(ColdEntry Entry, int Size)>? Entries, bool MayBeLost);
}
