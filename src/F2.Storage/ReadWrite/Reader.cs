using System.Buffers;
using System.Diagnostics.CodeAnalysis;
using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.ReadWrite;

/// <summary>A key's state, which stays its newest until its chain gains a record of the key above the mark.</summary>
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
    ) =>
        TryFindInMemory(key.Span, hash, value, purpose, out var found, out _)
            ? new(found)
            : FindOnDiskAsync(key, hash, value, purpose, cancellationToken);

    private static void Count(Purpose purpose, Counter counter, in EpochGuard guard)
    {
        if (purpose == Purpose.Read)
        {
            counter.Increment(guard);
        }
    }

    private bool TryFindInMemory(
        ReadOnlySpan<byte> key,
        KeyHash hash,
        IBufferWriter<byte>? value,
        Purpose purpose,
        out Observation found,
        out long next
    )
    {
        using var guard = tiers.Epochs.Enter();
        var probe = _hot.Find(key, hash);
        found = new Observation(probe.InMemory ? probe.Record.ReadTo(value) : default, probe.Mark);
        next = probe.Address;
        switch (probe.Place)
        {
            case Place.HotMemory:
                // An update in place adds nothing to the chain. So the mark is put below this record, which then counts
                // as newer.
                found =
                    probe.Address < probe.Mark.Flushed
                        ? found
                        : found with
                        {
                            Mark = probe.Mark with { Head = probe.Address - 1 },
                        };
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
                    // The rest of the chain may have been dropped as superseded, so the cold log is not the place to go
                    // on.
                    continue;
                }

                using var record = hotRecord ?? await tiers.Cold.FindAsync(key, hash, valueLimit).ConfigureAwait(false);
                if (record is not null)
                {
                    value?.Write(record.Value);
                }

                found = found with { State = record?.State ?? default };
                if (purpose == Purpose.Read)
                {
                    (
                        hotRecord is not null ? counters.HotLogDiskReads
                        : record is not null ? counters.ColdLogReads
                        : counters.MissedReads
                    ).Increment();
                    var content = new RecordContent(
                        record?.Kind ?? RecordKind.Tombstone,
                        key.Span,
                        record is null ? [] : record.Value,
                        found.State.Version
                    );
                    tiers.Cache.Offer(content, hash, found.Mark);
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

    private async ValueTask<(RecordCopy? Record, bool Truncated)> FindInHotLogAsync(
        ReadOnlyMemory<byte> key,
        long address,
        long begin,
        int valueLimit
    )
    {
        while (address >= begin)
        {
            if (await _hot.Log.ReadAsync(address, valueLimit).ConfigureAwait(false) is not { } record)
            {
                return (null, true);
            }

            if (record.Key.SequenceEqual(key.Span))
            {
                return (record, false);
            }

            address = record.Previous;
            record.Dispose();
        }

        return default;
    }
}
