using System.Runtime.InteropServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Threading;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Enters records that came from the hot log in the cold index. An entry gives way only to the very same key, which is
/// checked against its record, since hashes collide. So each key keeps one entry, and the count of live bytes is exact.
/// </summary>
/// <remarks>
/// A first pass updates the chunks in which nothing may give way. For the others, it notes in each move's source the address of
/// the record that it probably replaces. Those are compared together, and a match turns the source into that record's size, negated.
/// A second pass updates these chunks, and looks singly into whatever else has a move's hash.
/// </remarks>
internal sealed class ColdIndexUpdate(ColdStore cold, BackgroundLane lane, MoveBatch batch)
{
    private const long Entered = long.MinValue;

    private static readonly List<(ColdEntry, int)> NoEntries = [];

    public static async Task ApplyAsync(TierSet tiers, MoveBatch batch, CancellationToken cancellationToken)
    {
        var update = new ColdIndexUpdate(tiers.Cold, tiers.Lane, batch);
        await batch.SortByHashAsync().ConfigureAwait(false);
        batch.Keep(update.IsLastOfItsKey);

        // Growing first keeps the first batches of a store from piling into a few chunks.
        await tiers.ResizeColdIndexAsync(Math.Max(tiers.Cold.Index.Keys, batch.Count)).ConfigureAwait(false);
        await ChunkPass.RunAsync(tiers, batch, update.ApplyOrDeferAsync, cancellationToken).ConfigureAwait(false);
        batch.Keep(index => batch.Moves[index].Source != Entered);
        await KeyComparison
            .RunAsync(
                tiers,
                batch,
                tiers.Cold.Log,
                static move => move.Source,
                (index, size) => batch.Moves[index].Source = -size,
                cancellationToken
            )
            .ConfigureAwait(false);
        await batch.SortByHashAsync().ConfigureAwait(false);
        await ChunkPass.RunAsync(tiers, batch, update.ApplyAsync, cancellationToken).ConfigureAwait(false);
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

    private async ValueTask ApplyOrDeferAsync(ChunkWork[] window)
    {
        foreach (var chunk in window)
        {
            var mayReplace = false;
            foreach (ref var move in batch.Moves[chunk.First..chunk.Next])
            {
                mayReplace |= CountCovering(chunk.Entries, move.Hash, out var sole) > 0;
                move.Source = sole?.Extent.Address ?? 0;
            }

            if (!mayReplace)
            {
                await ApplyAsync(chunk, null).ConfigureAwait(false);
                foreach (ref var move in batch.Moves[chunk.First..chunk.Next])
                {
                    move.Source = Entered;
                }
            }
        }
    }

    private async ValueTask ApplyAsync(ChunkWork[] window)
    {
        var first = window[0].First;
        var predecessors = new Predecessor[window[^1].Next - first];
        List<(int Move, List<ColdEntry> Entries)> unsure = [];
        foreach (var chunk in window)
        {
            for (var index = chunk.First; index < chunk.Next; index++)
            {
                var move = batch.Moves[index];
                var count = CountCovering(chunk.Entries, move.Hash, out var sole);
                if (move.Source < 0 && sole is { } matched)
                {
                    predecessors[index - first] = new Predecessor([(matched, (int)-move.Source)], MayBeLost: false);
                }
                else if (count > 0)
                {
                    unsure.Add((index, chunk.Entries));
                }
            }
        }

        await lane.ReadEachAsync(unsure.Count, async i =>
                predecessors[unsure[i].Move - first] = await FindPredecessorAsync(unsure[i].Move, unsure[i].Entries)
                    .ConfigureAwait(false)
            )
            .ConfigureAwait(false);
        foreach (var chunk in window)
        {
            await ApplyAsync(chunk, index => predecessors[index - first]).ConfigureAwait(false);
        }
    }

    private async ValueTask ApplyAsync(ChunkWork chunk, Func<int, Predecessor>? predecessorOf)
    {
        var (entries, countBefore, liveBytes, changed) = (chunk.Entries, chunk.Entries.Count, 0L, false);
        for (var index = chunk.First; index < chunk.Next; index++)
        {
            var move = batch.Moves[index];
            var predecessor = predecessorOf?.Invoke(index) ?? default;
            foreach (var (replaced, size) in predecessor.Entries ?? NoEntries)
            {
                changed |= entries.Remove(replaced);
                liveBytes -= size;
            }

            // Without an entry of its own, a deleted key would run into the loss again.
            while (move.Target.IsNone && predecessor.MayBeLost && (move.Target = TryAppendTombstone(index)).IsNone)
            {
                await cold.Log.WaitForRoomAsync().ConfigureAwait(false);
            }

            if (!move.Target.IsNone)
            {
                entries.Insert(0, new ColdEntry(move.Hash, move.Target));
                liveBytes += move.Size;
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
                sole = ++count == 1 && !entry.IsLost ? entry : null;
            }
        }

        return count;
    }

    private Extent TryAppendTombstone(int move) =>
        cold.Log.TryAppendUnlinked(new RecordContent(RecordKind.Tombstone, batch.KeyOf(move), [], 0));

    private async Task<Predecessor> FindPredecessorAsync(int move, List<ColdEntry> entries)
    {
        var found = new Predecessor([], MayBeLost: false);
        var hash = batch.Moves[move].Hash;
        foreach (var entry in entries)
        {
            try
            {
                if (!entry.Covers(hash))
                {
                    continue;
                }

                using var record = await cold.ReadAsync(entry, RecordCopy.KeyOnly).ConfigureAwait(false);
                found = found with { MayBeLost = found.MayBeLost || record is null };
                if (record is not null && record.Key.SequenceEqual(batch.KeyOf(move)))
                {
                    found.Entries!.Add((entry, record.Size));
                }
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                found = found with { MayBeLost = true };
            }
        }

        return found;
    }

    /// <param name="Entries">The key's entries, with their records' sizes. There are several only if one could not be read in an earlier round.</param>
    /// <param name="MayBeLost">Whether an entry that cannot be read may be about this key.</param>
    private readonly record struct Predecessor(List<(ColdEntry Entry, int Size)>? Entries, bool MayBeLost);
}
