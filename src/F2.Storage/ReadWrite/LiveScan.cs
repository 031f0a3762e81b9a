using System.Buffers;
using System.Runtime.CompilerServices;
using F2.Storage.Compression;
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

    // The first damage that the scan has met. It is thrown after the last record.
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
            var cursor = (ulong)shard << KeyHash.TagBits;
            while (cursor < shardEnd)
            {
                cancellationToken.ThrowIfCancellationRequested();
                var (keys, next) = await StepAsync(cursor, shardEnd, hotChains).ConfigureAwait(false);
                cursor = next;
                foreach (var key in keys)
                {
                    var record = await CompleteAsync(key, cancellationToken).ConfigureAwait(false);
                    if (record is not null)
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
            var truncationsBefore = ReadTruncations();
            var (entries, depth, chunkDamage) = await ReadChunkAsync(KeyHash.FromChain(cursor)).ConfigureAwait(false);
            var chunkBits = KeyHash.ChainBits - depth;
            var chunkEnd = ((cursor >> chunkBits) + 1) << chunkBits;
            var (chains, next) = NextChains(cursor, Math.Min(shardEnd, chunkEnd), hotChains, entries);

            var reads = chains.Select(chain => ReadChainAsync(KeyHash.FromChain(chain), entries));
            var results = await Task.WhenAll(reads).ConfigureAwait(false);
            if (ReadTruncations() == truncationsBefore)
            {
                _damage ??= chunkDamage;
                _damage ??= results.Select(result => result.Damage).FirstOrDefault(damage => damage is not null);
                return (results.SelectMany(result => result.Keys), next);
            }
        }
    }

    /// <summary>Two numbers, of which one changes whenever a log is truncated.</summary>
    private (long HotBegin, long ColdTruncations) ReadTruncations() => (tiers.Hot.Log.Begin, tiers.Cold.Truncations);

    /// <summary>Picks one step's chains from the cursor up to an end, and says where the next step starts.</summary>
    private static (IEnumerable<ulong> Chains, ulong Next) NextChains(
        ulong cursor,
        ulong end,
        List<ulong> hotChains,
        List<ColdEntry> entries
    )
    {
        // If the cursor is not in the list, the search returns the complement of the index of the next higher chain.
        var index = hotChains.BinarySearch(cursor);
        var firstHot = index < 0 ? ~index : index;

        // One chain more than a step reads is kept, because the next step starts there.
        var hot = hotChains.Skip(firstHot).Take(ChainsPerStep + 1);
        var cold = entries.Select(entry => entry.Hash.Chain);
        var chains = hot.Union(cold).Where(chain => chain >= cursor && chain < end).Order().ToList();
        var next = chains.Count > ChainsPerStep ? chains[ChainsPerStep] : end;
        return (chains.Take(ChainsPerStep), next);
    }

    private async Task<(List<ColdEntry> Entries, int Depth, F2StorageException? Damage)> ReadChunkAsync(KeyHash hash)
    {
        var depthBefore = tiers.Cold.Index.Directory.Depth;
        try
        {
            var (entries, depth) = await tiers.Cold.Index.FindAsync(hash, KeyHash.ShardBits).ConfigureAwait(false);
            var firstLoss = entries.Where(entry => entry.IsLost).Select(tiers.Cold.Loss).FirstOrDefault();
            return (entries, depth, firstLoss);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            // The directory may have been resized meanwhile. The greater depth skips the fewest keys.
            return ([], Math.Max(depthBefore, tiers.Cold.Index.Directory.Depth), exception);
        }
    }

    /// <summary>Finds the newest record of each key on a chain, by reading in the same order as a lookup.</summary>
    private async Task<ChainKeys> ReadChainAsync(KeyHash hash, List<ColdEntry> entries)
    {
        var chain = new ChainKeys();
        var mark = tiers.Hot.MarkOf(hash);
        var address = mark.Head;
        while (address >= mark.Begin)
        {
            var previous = await chain.AddAsync(limit => tiers.Hot.Log.ReadAsync(address, limit)).ConfigureAwait(false);

            // Address 0 is below every log, so a record that cannot be read ends the chain.
            address = previous ?? 0;
        }

        foreach (var entry in entries.Where(entry => entry.Covers(hash, KeyHash.ChainBits)))
        {
            var previous = await chain.AddAsync(limit => tiers.Cold.ReadAsync(entry, limit)).ConfigureAwait(false);
            if (previous is null)
            {
                chain.Damage ??= tiers.Cold.Loss(entry);
            }
        }

        return chain;
    }

    /// <summary>
    /// Looks the key up if its value was not prefetched, and waits until its state is durable. Returns null if the key
    /// is deleted or damaged.
    /// </summary>
    private async ValueTask<F2Record?> CompleteAsync(Found found, CancellationToken cancellationToken)
    {
        ReadOnlyMemory<byte> value = found.Value;
        var state = found.State;
        if (found.Value is null)
        {
            try
            {
                var buffer = new ArrayBufferWriter<byte>();
                var hash = tiers.Hasher.Of(found.Key);
                var newest = await reader
                    .FindAsync(found.Key, hash, buffer, Purpose.Pass, cancellationToken)
                    .ConfigureAwait(false);
                state = newest.State;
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

    /// <summary>A key that the scan has met. Its value is null if it has to be looked up.</summary>
    private readonly record struct Found(byte[] Key, byte[]? Value, KeyState State);

    /// <summary>The keys of one chain. Records are added newest first, so each key keeps its first one.</summary>
    private sealed class ChainKeys
    {
        public List<Found> Keys { get; } = [];

        public F2StorageException? Damage { get; set; }

        /// <summary>Reads a record and adds its key.</summary>
        /// <param name="read">Reads the record, with its value if that is no longer than the given limit.</param>
        /// <returns>The address of the previous record on the chain, or null if this one cannot be read.</returns>
        public async ValueTask<long?> AddAsync(Func<int, ValueTask<RecordCopy?>> read)
        {
            try
            {
                using var record = await ReadAtLeastKeyAsync(read).ConfigureAwait(false);
                if (record is null)
                {
                    return null;
                }

                if (!Keys.Exists(known => record.Key.SequenceEqual(known.Key)))
                {
                    // A key behind damage is left to a lookup, which knows whether the damage may hide a newer record.
                    var isUsable = record.HasValue && Damage is null;
                    var value = isUsable ? PlainValues.TryCopy(record.Record, PrefetchedValueBytes) : null;
                    Keys.Add(new Found(record.Key.ToArray(), value, record.State));
                }

                return record.Previous;
            }
            catch (F2StorageException exception) when (exception.IsDamage)
            {
                Damage ??= exception;
                return null;
            }
        }

        /// <summary>
        /// If the value is damaged, reads the record again without it. The record may be superseded, and its key and
        /// link are still good.
        /// </summary>
        private static async ValueTask<RecordCopy?> ReadAtLeastKeyAsync(Func<int, ValueTask<RecordCopy?>> read)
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
    }
}
