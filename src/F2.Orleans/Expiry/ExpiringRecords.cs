using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Expiry;

/// <summary>
/// Grain state with expiry: a write gets its deadline, and a read never returns a state that is past it. Such a state
/// is removed, by an ordinary conditional change, before anyone is told that it is absent. So it cannot come back,
/// whatever any clock does afterwards.
/// </summary>
internal sealed class ExpiringRecords(
    IRecords records,
    TimesToLive timesToLive,
    DatasetClock clock,
    DeadlineGate gate,
    SweepPace pace,
    IMoveInStatus moveInStatus
) : IRecords
{
    private long _removed;

    // Whether a read has found a deadline that no option gives, as after a change of the options. From then on, any
    // ETag may be of a state that has expired.
    private volatile bool _hasMetUnruledDeadline;

    /// <summary>The expired states that this silo has removed.</summary>
    public long Removed => Volatile.Read(ref _removed);

    public Custody CustodyOf(int partition) => records.CustodyOf(partition);

    public async ValueTask<Outcome> ReadAsync(byte[] key, CancellationToken cancellationToken)
    {
        while (true)
        {
            var found = await records.ReadAsync(key, cancellationToken).ConfigureAwait(false);
            if (StoredValue.DeadlineOf(found.Value.Span) is not { } deadline)
            {
                return found;
            }

            if (!_hasMetUnruledDeadline && timesToLive.Of(key) is null)
            {
                _hasMetUnruledDeadline = true;
            }

            if (!await clock.HasPassedAsync(deadline, cancellationToken).ConfigureAwait(false))
            {
                return found;
            }

            await TryRemoveAsync(key, found.VersionNumber, cancellationToken).ConfigureAwait(false);
        }
    }

    public ValueTask<F2WriteResult> ChangeAsync(in Operation change, CancellationToken cancellationToken)
    {
        var timeToLive = timesToLive.Of(change.Key);
        if (timeToLive is null && !_hasMetUnruledDeadline)
        {
            return records.ChangeAsync(change, cancellationToken);
        }

        return ChangeExpiringAsync(change, timeToLive, cancellationToken);
    }

    /// <summary>Removes a version that has expired. Returns false if the key has another by now, or none.</summary>
    public async Task<bool> TryRemoveAsync(byte[] key, long version, CancellationToken cancellationToken)
    {
        // As with a clear, a mark keeps the old provider's state from coming back.
        var removal = moveInStatus.MayAskOldProvider
            ? new Operation(OperationKind.Write, key, StoredValue.Of(ValueKind.Cleared), version)
            : new Operation(OperationKind.Clear, key, Expected: version);
        var result = await records.ChangeAsync(removal, cancellationToken).ConfigureAwait(false);
        if (result.Succeeded)
        {
            Interlocked.Increment(ref _removed);
        }

        return result.Succeeded;
    }

    private async ValueTask<F2WriteResult> ChangeExpiringAsync(
        Operation change,
        TimeSpan? timeToLive,
        CancellationToken cancellationToken
    )
    {
        var writesState = change.Value is not null && !StoredValue.IsCleared(change.Value);
        var wantsDeadline = writesState && timeToLive is not null;
        if (wantsDeadline)
        {
            await pace.WaitAsync(cancellationToken).ConfigureAwait(false);
        }

        // If the expected version has expired, the read removes it, so that the change conflicts. In a cluster that
        // is still starting, it also waits for the key's owner, so that the gate does not give up on the silos.
        var expectsVersion = change.Expected is not (null or 0);
        if (expectsVersion || !clock.IsLoaded)
        {
            await ReadAsync(change.Key, cancellationToken).ConfigureAwait(false);
        }

        if (wantsDeadline && await gate.AllowsAsync(cancellationToken).ConfigureAwait(false))
        {
            change = change with { Value = WithDeadline(change, timeToLive!.Value) };
        }

        return await records.ChangeAsync(change, cancellationToken).ConfigureAwait(false);
    }

    private byte[] WithDeadline(in Operation write, TimeSpan timeToLive)
    {
        var (kind, payload) = StoredValue.Parse(write.Value);
        if (payload.Length > StoredValue.MaxExpiringPayloadBytes)
        {
            var (grainId, stateName) = GrainKey.Decode(write.Key);
            throw new ArgumentException(
                $"The {GrainKey.Describe(grainId, stateName)} has {payload.Length} bytes when serialized, "
                    + $"and one that expires may have {StoredValue.MaxExpiringPayloadBytes}. "
                    + "Split it over several states or grains."
            );
        }

        var deadline = clock.Read().Latest + (long)timeToLive.TotalMilliseconds;
        return StoredValue.Of(kind, payload.Span, deadline);
    }
}
