using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Scanning;

/// <summary>A key that a scan has met. Its stored value is null if the key has to be looked up.</summary>
internal readonly record struct Found(byte[] Key, RecordKind Kind, byte[]? Stored, KeyState State);

/// <summary>The keys of one chain, each with its newest record, and the first damage that may hide others.</summary>
internal sealed class ChainKeys
{
    public List<Found> Keys { get; } = [];

    public F2StorageException? Damage { get; set; }
}

/// <summary>Finds the newest record of each key on a hash chain, by reading in the same order as a lookup.</summary>
internal sealed class ChainReader(TierSet tiers)
{
    // Longer values are fetched one at a time, when their turn comes.
    private const int PrefetchedValueBytes = 16 << 10;

    /// <summary>Two numbers, of which one changes whenever the hot log or the cold log is truncated.</summary>
    public (long HotBegin, long ColdTruncations) Truncations => (tiers.Hot.Log.Begin, tiers.Cold.Truncations);

    /// <summary>Reads a chain, and starts again if a log is truncated meanwhile.</summary>
    /// <param name="hash">The chain's first hash.</param>
    /// <param name="entries">Cold entries, among which are all that may be about this chain.</param>
    /// <param name="truncations"><see cref="Truncations"/> from before those entries were read.</param>
    public async Task<ChainKeys> ReadAsync(KeyHash hash, List<ColdEntry> entries, (long, long) truncations)
    {
        F2StorageException? chunkDamage = null;
        while (true)
        {
            if (Truncations != truncations)
            {
                truncations = Truncations;
                (entries, chunkDamage) = await ReadEntriesAsync(hash).ConfigureAwait(false);
            }

            var chain = await ReadOnceAsync(hash, entries).ConfigureAwait(false);
            if (Truncations == truncations)
            {
                chain.Damage ??= chunkDamage;
                return chain;
            }
        }
    }

    /// <summary>Reads a record and adds its key, unless a newer record has done so.</summary>
    /// <param name="chain">The keys so far.</param>
    /// <param name="read">Reads the record, with its value if that is no longer than the given limit.</param>
    /// <returns>The address of the previous record on the chain, or null if this one cannot be read.</returns>
    private static async ValueTask<long?> AddAsync(ChainKeys chain, Func<int, ValueTask<RecordCopy?>> read)
    {
        try
        {
            using var record = await ReadAtLeastKeyAsync(read).ConfigureAwait(false);
            if (record is null)
            {
                return null;
            }

            if (!chain.Keys.Exists(known => record.Key.SequenceEqual(known.Key)))
            {
                // A key behind damage is left to a lookup, which knows whether the damage may hide a newer record.
                var isUsable = record.HasValue && chain.Damage is null;
                var stored = isUsable ? record.Value.ToArray() : null;
                chain.Keys.Add(new Found(record.Key.ToArray(), record.Kind, stored, record.State));
            }

            return record.Previous;
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            chain.Damage ??= exception;
            return null;
        }
    }

    /// <summary>
    /// If the value is damaged, reads the record again without it. The record may be superseded, and its key and link
    /// are still good.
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

    private async Task<(List<ColdEntry> Entries, F2StorageException? Damage)> ReadEntriesAsync(KeyHash hash)
    {
        try
        {
            var (entries, _) = await tiers.Cold.Index.FindAsync(hash, KeyHash.ChainBits).ConfigureAwait(false);
            return (entries, null);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            return ([], exception);
        }
    }

    private async Task<ChainKeys> ReadOnceAsync(KeyHash hash, List<ColdEntry> entries)
    {
        var chain = new ChainKeys();
        var mark = tiers.Hot.MarkOf(hash);
        var address = mark.Head;
        while (address >= mark.Begin)
        {
            var previous = await AddAsync(chain, limit => tiers.Hot.Log.ReadAsync(address, limit))
                .ConfigureAwait(false);

            // Address 0 is below every log, so a record that cannot be read ends the chain.
            address = previous ?? 0;
        }

        foreach (var entry in entries.Where(entry => entry.Covers(hash, KeyHash.ChainBits)))
        {
            var previous = await AddAsync(chain, limit => tiers.Cold.ReadAsync(entry, limit)).ConfigureAwait(false);
            if (previous is null)
            {
                chain.Damage ??= tiers.Cold.Loss(entry);
            }
        }

        return chain;
    }
}
