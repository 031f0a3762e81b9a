using System.Runtime.InteropServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Enters records that came from the hot log in the cold index. An entry gives way only to the very same key, which is
/// checked against its record, since hashes collide. So each key keeps one entry, and the count of live bytes is exact.
/// </summary>
internal sealed class ColdIndexUpdate(ColdStore cold, MoveBatch batch)
{
    private static readonly List<(ColdEntry, int)> NoEntries = [];

    public static async Task ApplyAsync(TierSet tiers, MoveBatch batch, CancellationToken cancellationToken)
    {
        var update = new ColdIndexUpdate(tiers.Cold, batch);
        await tiers.Lane;
        batch.SortByHash();
        batch.Keep(update.IsLastOfItsKey);

        // Growing first keeps the first batches of a store from piling into a few chunks.
        await tiers.ResizeColdIndexAsync(Math.Max(tiers.Cold.Index.Keys, batch.Count)).ConfigureAwait(false);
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

    private async ValueTask ApplyAsync(ChunkWork[] window)
    {
        // All of a window's reads are in flight together.
        Dictionary<int, Task<Predecessor>> searches = [];
        foreach (var chunk in window)
        {
            for (var move = chunk.First; move < chunk.Next; move++)
            {
                if (AnyCovers(chunk.Entries, batch.Moves[move].Hash))
                {
                    searches.Add(move, FindPredecessorAsync(move, chunk.Entries));
                }
            }
        }

        await Task.WhenAll(searches.Values).ConfigureAwait(false);
        foreach (var chunk in window)
        {
            await ApplyAsync(chunk, searches).ConfigureAwait(false);
        }
    }

    private async ValueTask ApplyAsync(ChunkWork chunk, Dictionary<int, Task<Predecessor>> searches)
    {
        var (entries, countBefore, liveBytes, changed) = (chunk.Entries, chunk.Entries.Count, 0L, false);
        for (var index = chunk.First; index < chunk.Next; index++)
        {
            var move = batch.Moves[index];
            var predecessor = searches.TryGetValue(index, out var search) ? await search.ConfigureAwait(false) : default;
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

    private static bool AnyCovers(List<ColdEntry> entries, KeyHash hash)
    {
        foreach (ref readonly var entry in CollectionsMarshal.AsSpan(entries))
        {
            if (entry.Covers(hash))
            {
                return true;
            }
        }

        return false;
    }

    private Extent TryAppendTombstone(int move) => cold.Log.TryAppendUnlinked(new RecordContent(RecordKind.Tombstone, batch.KeyOf(move), [], 0));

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
