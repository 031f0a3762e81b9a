using System.Buffers;
using System.Runtime.CompilerServices;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.ReadWrite;
using F2.Storage.Tiers;

namespace F2.Storage.Scanning;

/// <summary>
/// Lists the live records. It goes through the indexes in the order of the hashes. Compaction moves records but never
/// changes that order, so a cursor in it passes each key exactly once. Most cold records are only marked on the way,
/// and are then read in one sweep of the cold log, whose files stay until the sweep has passed them.
/// </summary>
internal sealed class LiveScan(TierSet tiers, Reader reader, Visibility visibility)
{
    private const int ChainsAtOnce = 64;
    private const double AllChains = 1L << KeyHash.ChainBits;

    private readonly ChunkStretchReader _chunks = new(tiers);
    private readonly ChainReader _chains = new(tiers);

    // The first damage that the scan has met. It is thrown after the last record.
    private F2StorageException? _damage;

    // How much of the work the pass through the indexes is taken to be.
    private double _indexShare = 1;

    /// <summary>About how much of the scan is done, from 0 to 1.</summary>
    public double Progress { get; private set; }

    public async IAsyncEnumerable<F2Record> RunAsync([EnumeratorCancellation] CancellationToken cancellationToken)
    {
        using var pin = TryPinColdLog();
        var marks = pin is null ? null : TryCreateMarks(pin);
        if (marks is not null)
        {
            var hotBytes = tiers.Hot.Log.Length;
            _indexShare = (double)hotBytes / (hotBytes + marks.Range.End - marks.Range.Begin);
        }

        for (var shard = 0; shard < HashIndex.ShardCount; shard++)
        {
            await foreach (var record in ScanShardAsync(shard, marks, cancellationToken).ConfigureAwait(false))
            {
                yield return record;
            }
        }

        if (marks is { Count: > 0 })
        {
            await foreach (var record in SweepAsync(marks, pin!, cancellationToken).ConfigureAwait(false))
            {
                yield return record;
            }
        }

        if (_damage is not null)
        {
            throw _damage;
        }
    }

    /// <summary>A cache must keep to its cap, and a tight disk needs its space, so neither keeps files for a scan.</summary>
    private ScanPin? TryPinColdLog() =>
        tiers.Cap is null && !tiers.Space.IsTight ? tiers.ScanPins.TryPin(RecordMarks.MemoryFor) : null;

    /// <summary>Without memory for marks, the scan reads every record singly, and needs no pin.</summary>
    private static RecordMarks? TryCreateMarks(ScanPin pin)
    {
        try
        {
            return new RecordMarks(pin.Range);
        }
        catch (OutOfMemoryException)
        {
            pin.Dispose();
            return null;
        }
    }

    /// <summary>Gives the records of the shard's chains that have to be followed, and marks those of the others.</summary>
    private async IAsyncEnumerable<F2Record> ScanShardAsync(
        int shard,
        RecordMarks? marks,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        // The hot chains are listed before any chunk is read, because a key that leaves them goes to the chunks.
        var sorter = new ChainSorter(ListHotChains(shard), marks);
        var shardEnd = (ulong)(shard + 1) << KeyHash.TagBits;
        var cursor = (ulong)shard << KeyHash.TagBits;
        while (cursor < shardEnd)
        {
            cancellationToken.ThrowIfCancellationRequested();
            var truncations = _chains.Truncations;
            List<(KeyHash Hash, List<ColdEntry> Entries)> toFollow = [];
            foreach (var chunk in await _chunks.ReadAsync(cursor).ConfigureAwait(false))
            {
                _damage ??= chunk.Damage;
                toFollow.AddRange(sorter.Sort(chunk).Select(chain => (KeyHash.FromChain(chain), chunk.Entries)));
                cursor = chunk.End;
            }

            Progress = _indexShare * cursor / AllChains;
            foreach (var some in toFollow.Chunk(ChainsAtOnce))
            {
                cancellationToken.ThrowIfCancellationRequested();
                var reads = some.Select(chain => _chains.ReadAsync(chain.Hash, chain.Entries, truncations));
                foreach (var chain in await Task.WhenAll(reads).ConfigureAwait(false))
                {
                    _damage ??= chain.Damage;
                    foreach (var key in chain.Keys)
                    {
                        if (await CompleteAsync(key, cancellationToken).ConfigureAwait(false) is { } record)
                        {
                            yield return record;
                        }
                    }
                }
            }
        }
    }

    private List<ulong> ListHotChains(int shard)
    {
        List<(uint Tag, long Head)> heads = [];
        tiers.Hot.ListChains(shard, heads);
        var chains = heads.ConvertAll(head => KeyHash.FromTag(shard, head.Tag).Chain);
        chains.Sort();
        return chains;
    }

    /// <summary>
    /// Looks the key up if its value was not prefetched, and waits until its state is durable. Returns null if the key
    /// is deleted or damaged.
    /// </summary>
    private async ValueTask<F2Record?> CompleteAsync(Found found, CancellationToken cancellationToken)
    {
        ReadOnlyMemory<byte> value = found.Stored;
        var state = found.State;
        try
        {
            if (found.Stored is null)
            {
                (value, state) = await LookUpAsync(found.Key, cancellationToken).ConfigureAwait(false);
            }
            else if (found.Kind == RecordKind.CompressedValue)
            {
                value = tiers.PlainValues.Copy(found.Kind, found.Stored);
            }
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            _damage ??= exception;
            return null;
        }

        await visibility.WhenDurable(state).ConfigureAwait(false);
        return state.Exists ? new F2Record(found.Key, value, state.Visible) : null;
    }

    private async Task<(ReadOnlyMemory<byte> Value, KeyState State)> LookUpAsync(
        byte[] key,
        CancellationToken cancellationToken
    )
    {
        var value = new ArrayBufferWriter<byte>();
        var hash = tiers.Hasher.Of(key);
        var newest = await reader.FindAsync(key, hash, value, Purpose.Pass, cancellationToken).ConfigureAwait(false);
        return (value.WrittenMemory, newest.State);
    }

    /// <summary>Gives the marked records. They are durable, since compaction flushes the journal before it moves any.</summary>
    private async IAsyncEnumerable<F2Record> SweepAsync(
        RecordMarks marks,
        ScanPin pin,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var (begin, end) = marks.Range;
        var pieces = new ColdLogSweep(tiers, marks, pin).RunAsync(cancellationToken);
        await foreach (var piece in pieces.ConfigureAwait(false))
        {
            _damage ??= piece.Damage;
            Progress = _indexShare + ((1 - _indexShare) * (piece.End - begin) / (end - begin));
            for (var i = 0; i < piece.Count; i++)
            {
                if (TryCopy(piece[i]) is { } record)
                {
                    yield return record;
                }
            }
        }
    }

    private F2Record? TryCopy(in RecordContent stored)
    {
        try
        {
            var value = tiers.PlainValues.Copy(stored.Kind, stored.Value);
            return new F2Record(stored.Key.ToArray(), value, new KeyState(stored.Version, Exists: true).Visible);
        }
        catch (F2StorageException exception) when (exception.IsDamage)
        {
            _damage ??= exception;
            return null;
        }
    }
}
