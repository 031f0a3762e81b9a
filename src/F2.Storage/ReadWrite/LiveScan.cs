using System.Buffers;
using System.Runtime.CompilerServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

/// <summary>
/// Lists the live records in the order of their hashes. Compaction moves records but never changes that order,
/// so a cursor in it passes each key exactly once, with no memory of the keys behind it.
/// </summary>
internal sealed class LiveScan(TierSet tiers, Reader reader, Visibility visibility)
{
    private const int ChainsPerStep = 32;

    // Longer values are fetched one at a time, when their turn comes.
    private const int PrefetchedValueBytes = 16 << 10;

    private F2StorageException? _damage;

    public async IAsyncEnumerable<F2Record> RunAsync([EnumeratorCancellation] CancellationToken cancellationToken)
    {
        List<(uint Tag, long Head)> heads = [];
        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            // The hot chains are listed before any chunk is read, because a key that leaves them goes to the chunks.
            tiers.Hot.ListChains(shard, heads);
            var hotChains = heads.ConvertAll(head => KeyHash.FromTag(shard, head.Tag).Chain);
            hotChains.Sort();

            var shardEnd = (ulong)(shard + 1) << KeyHash.TagBits;
            for (var cursor = (ulong)shard << KeyHash.TagBits; cursor < shardEnd; )
            {
                cancellationToken.ThrowIfCancellationRequested();
                (var keys, cursor) = await StepAsync(cursor, shardEnd, hotChains).ConfigureAwait(false);
                foreach (var key in keys)
                {
                    if (await CompleteAsync(key, cancellationToken).ConfigureAwait(false) is { } record)
                    {
                        yield return record;
                    }
                }
            }
        }

        if (_damage is not null)
        {
            throw _damage;
        }
    }

    /// <summary>
    /// Reads the next few chains, all within one chunk's range, and starts again if a log is truncated meanwhile.
    /// </summary>
    private async Task<(IEnumerable<Found> Keys, ulong Next)> StepAsync(
        ulong cursor,
        ulong shardEnd,
        List<ulong> hotChains
    )
    {
        while (true)
        {
            var before = (tiers.Hot.Log.Begin, tiers.Cold.Truncations);
            var (entries, depth, damage) = await ReadChunkAsync(KeyHash.FromChain(cursor)).ConfigureAwait(false);
            var chunkBits = KeyHash.ChainBits - depth;
            var end = Math.Min(shardEnd, ((cursor >> chunkBits) + 1) << chunkBits);

            var at = hotChains.BinarySearch(cursor);
            var chains = hotChains
                .Skip(at < 0 ? ~at : at)
                .Take(ChainsPerStep + 1)
                .Union(entries.Select(entry => entry.Hash.Chain))
                .Where(chain => chain >= cursor && chain < end)
                .Order()
                .ToList();
            end = chains.Count > ChainsPerStep ? chains[ChainsPerStep] : end;

            var results = await Task.WhenAll(
                    chains.Take(ChainsPerStep).Select(chain => ReadChainAsync(KeyHash.FromChain(chain), entries))
                )
                .ConfigureAwait(false);
            if (before == (tiers.Hot.Log.Begin, tiers.Cold.Truncations))
            {
                _damage ??= damage
                    ?? results.Select(result => result.Damage).FirstOrDefault(found => found is not null);
                return (results.SelectMany(result => result.Keys), end);
            }
        }
    }

    private async Task<(List<ColdEntry> Entries, int Depth, F2StorageException? Damage)> ReadChunkAsync(KeyHash hash)
    {
        var depthBefore = tiers.Cold.Index.Directory.Depth;
        try
        {
            var (entries, depth) = await tiers.Cold.Index.FindAsync(hash, KeyHash.ShardBits).ConfigureAwait(false);
            return (entries, depth, entries.Where(entry => entry.IsLost).Select(tiers.Cold.Loss).FirstOrDefault());
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            return ([], Math.Max(depthBefore, tiers.Cold.Index.Directory.Depth), exception);
        }
    }

    /// <summary>The newest record of each key on a chain, in the order of a lookup.</summary>
    private async Task<(List<Found> Keys, F2StorageException? Damage)> ReadChainAsync(
        KeyHash hash,
        List<ColdEntry> entries
    )
    {
        List<Found> keys = [];
        F2StorageException? damage = null;
        var mark = tiers.Hot.MarkOf(hash);
        for (var address = mark.Head; address >= mark.Begin; )
        {
            address = await AddAsync(limit => tiers.Hot.Log.ReadAsync(address, limit)).ConfigureAwait(false) ?? 0;
        }

        foreach (var entry in entries.Where(entry => entry.Covers(hash, KeyHash.ChainBits)))
        {
            if (await AddAsync(limit => tiers.Cold.ReadAsync(entry, limit)).ConfigureAwait(false) is null)
            {
                damage ??= tiers.Cold.Loss(entry);
            }
        }

        return (keys, damage);

        // Returns the record's link, or null if it cannot be read.
        async ValueTask<long?> AddAsync(Func<int, ValueTask<RecordCopy?>> read)
        {
            try
            {
                using var record = await ReadAsync(read).ConfigureAwait(false);
                if (record is not null && !keys.Exists(known => record.Key.SequenceEqual(known.Key)))
                {
                    // A key behind damage is left to a lookup, which knows whether the damage may hide a newer record
                    // of it.
                    keys.Add(
                        new Found(
                            record.Key.ToArray(),
                            record.HasValue && damage is null ? record.Value.ToArray() : null,
                            record.State
                        )
                    );
                }

                return record?.Previous;
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                damage ??= exception;
                return null;
            }
        }
    }

    /// <summary>
    /// A damaged value need not hide anything: the record may be superseded, and its key and link are still good.
    /// </summary>
    private static async ValueTask<RecordCopy?> ReadAsync(Func<int, ValueTask<RecordCopy?>> read)
    {
        try
        {
            return await read(PrefetchedValueBytes).ConfigureAwait(false);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            return await read(RecordCopy.KeyOnly).ConfigureAwait(false);
        }
    }

    private async ValueTask<F2Record?> CompleteAsync(Found found, CancellationToken cancellationToken)
    {
        ReadOnlyMemory<byte> value = found.Value;
        var state = found.State;
        if (found.Value is null)
        {
            try
            {
                var buffer = new ArrayBufferWriter<byte>();
                state = (
                    await reader
                        .FindAsync(found.Key, tiers.Hasher.Of(found.Key), buffer, Purpose.Pass, cancellationToken)
                        .ConfigureAwait(false)
                ).State;
                value = buffer.WrittenMemory;
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                _damage ??= exception;
                return null;
            }
        }

        await visibility.WhenDurable(state).ConfigureAwait(false);
        return state.Exists ? new F2Record(found.Key, value, state.Visible) : null;
    }

    private readonly record struct Found(byte[] Key, byte[]? Value, KeyState State);
}
