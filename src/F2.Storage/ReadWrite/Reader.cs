using System.Buffers;
using System.Diagnostics.CodeAnalysis;
using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Memory;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

/// <summary>
/// What a lookup found. The state is the key's newest for as long as its chain has no record of that key above the
/// mark.
/// </summary>
internal readonly record struct Observation(KeyState State, ChainMark Mark);

internal enum Purpose
{
    /// <summary>A caller's read. It is counted, and fills the read cache.</summary>
    Read,

    /// <summary>The first half of a write, or a part of a scan. Caching what it finds would be of no use.</summary>
    Pass,
}

/// <summary>Finds a key's newest record: in the read cache or the hot log, then in the cold log.</summary>
[SuppressMessage(
    "Design",
    "CA1001",
    Justification = "The semaphore holds no handle, and disposing it would strand its waiters."
)]
internal sealed class Reader(TierSet tiers, Counters counters)
{
    private readonly HotStore _hot = tiers.Hot;
    private readonly SemaphoreSlim _diskLookups = new(tiers.Sizing.MaxDiskLookups);

    /// <summary>Finds a key's state, and copies its value to <paramref name="value"/> unless that is null.</summary>
    public ValueTask<Observation> FindAsync(
        ReadOnlyMemory<byte> key,
        KeyHash hash,
        IBufferWriter<byte>? value,
        Purpose purpose,
        CancellationToken cancellationToken
    )
    {
        if (TryFindInMemory(key.Span, hash, value, purpose, out var found, out _))
        {
            return new(found);
        }

        return FindOnDiskAsync(key, hash, value, purpose, cancellationToken);
    }

    /// <summary>A caller's read, unless it needs the disk. It then returns false, and has copied nothing.</summary>
    public bool TryReadFromMemory(ReadOnlySpan<byte> key, IBufferWriter<byte> value, out KeyState state)
    {
        var isFound = TryFindInMemory(key, tiers.Hasher.Of(key), value, Purpose.Read, out var found, out _);
        state = found.State;
        return isFound;
    }

    private static void Count(Purpose purpose, Counter counter, in EpochGuard guard)
    {
        if (purpose == Purpose.Read)
        {
            counter.Increment(guard);
        }
    }

    /// <summary>
    /// Returns false if the disk must be read. The key's chain then continues at <paramref name="next"/>.
    /// </summary>
    private bool TryFindInMemory(
        ReadOnlySpan<byte> key,
        KeyHash hash,
        IBufferWriter<byte>? value,
        Purpose purpose,
        out Observation found,
        out long next
    )
    {
        var isFound = TryCopyFromMemory(key, hash, value, purpose, out found, out next, out var compressed);
        if (!compressed.IsNone)
        {
            // This comes after the epoch, which a large value would hold for too long.
            using (compressed)
            {
                tiers.PlainValues.Append(RecordKind.CompressedValue, compressed.Span, value!);
            }
        }

        return isFound;
    }

    /// <summary>The part of <see cref="TryFindInMemory"/> that needs an epoch. It does not decompress.</summary>
    private bool TryCopyFromMemory(
        ReadOnlySpan<byte> key,
        KeyHash hash,
        IBufferWriter<byte>? value,
        Purpose purpose,
        out Observation found,
        out long next,
        out RentedBytes compressed
    )
    {
        compressed = default;
        using var guard = tiers.Epochs.Enter();
        var probe = _hot.Find(key, hash);
        var state = probe.InMemory ? probe.Record.ReadTo(value, out compressed) : default;
        found = new Observation(state, probe.Mark);
        next = probe.Address;
        switch (probe.Place)
        {
            case Place.HotMemory:
                if (probe.Address >= probe.Mark.Flushed)
                {
                    // This record may still be updated in place, which adds nothing to the chain. So the mark is put
                    // below the record, which then counts as newer than the mark.
                    found = new Observation(state, probe.Mark with { Head = probe.Address - 1 });
                }

                Count(purpose, counters.HotLogMemoryReads, guard);
                return true;
            case Place.ReadCache when purpose == Purpose.Read:
                counters.ReadCacheReads.Increment(guard);
                tiers.Cache.Touch(probe, hash);
                return true;
            case Place.NotHot when !tiers.Cold.Index.MayContain(hash):
                Count(purpose, counters.MissedReads, guard);
                return true;
            default:
                return probe.InMemory;
        }
    }

    private async ValueTask<Observation> FindOnDiskAsync(
        ReadOnlyMemory<byte> key,
        KeyHash hash,
        IBufferWriter<byte>? value,
        Purpose purpose,
        CancellationToken cancellationToken
    )
    {
        var valueLimit = value is null ? RecordCopy.KeyOnly : RecordCopy.Whole;
        await _diskLookups.WaitAsync(cancellationToken).ConfigureAwait(false);
        try
        {
            Observation found;
            while (!TryFindInMemory(key.Span, hash, value, purpose, out found, out var next))
            {
                var (hotRecord, truncated) = await FindInHotLogAsync(key, next, found.Mark.Begin, valueLimit)
                    .ConfigureAwait(false);
                if (truncated)
                {
                    // Start again. The rest of the chain may have been dropped because the hot log has newer records,
                    // and then the cold log would give an old answer.
                    continue;
                }

                using var record = hotRecord ?? await tiers.Cold.FindAsync(key, hash, valueLimit).ConfigureAwait(false);
                if (record is not null && value is not null)
                {
                    tiers.PlainValues.Append(record.Kind, record.Value, value);
                }

                found = found with { State = record?.State ?? default };
                if (purpose == Purpose.Read)
                {
                    CountDiskRead(isHot: hotRecord is not null, isFound: record is not null);
                    OfferToCache(key.Span, hash, record, found);
                }

                break;
            }

            return found;
        }
        finally
        {
            _diskLookups.Release();
        }
    }

    private void CountDiskRead(bool isHot, bool isFound)
    {
        if (isHot)
        {
            counters.HotLogDiskReads.Increment();
        }
        else if (isFound)
        {
            counters.ColdLogReads.Increment();
        }
        else
        {
            counters.MissedReads.Increment();
        }
    }

    /// <summary>An absent key is cached too, as a tombstone.</summary>
    private void OfferToCache(ReadOnlySpan<byte> key, KeyHash hash, RecordCopy? record, in Observation found)
    {
        var content = record is null
            ? new RecordContent(RecordKind.Tombstone, key, [], found.State.Version)
            : new RecordContent(record.Kind, key, record.Value, found.State.Version);
        tiers.Cache.Offer(content, hash, found.Mark);
    }

    /// <summary>
    /// Follows a chain until it finds the key, ends, or meets a part of the log that has been truncated.
    /// </summary>
    private async ValueTask<(RecordCopy? Record, bool Truncated)> FindInHotLogAsync(
        ReadOnlyMemory<byte> key,
        long address,
        long begin,
        int valueLimit
    )
    {
        while (address >= begin)
        {
            var record = await _hot.Log.ReadAsync(address, valueLimit).ConfigureAwait(false);
            if (record is null)
            {
                return (null, Truncated: true);
            }

            if (record.Key.SequenceEqual(key.Span))
            {
                return (record, Truncated: false);
            }

            address = record.Previous;
            record.Dispose();
        }

        return (null, Truncated: false);
    }
}
