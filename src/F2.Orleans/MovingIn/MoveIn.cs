using F2.Orleans.Ownership;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;
using Orleans.Storage;

namespace F2.Orleans.MovingIn;

/// <summary>
/// The provider's reads and changes, with what an absent key means while there is an old provider: F2 has never seen
/// the state, so the old provider's counts. A clear therefore writes a mark in place of deleting the key.
/// Marks outlive the option, and stand for an absent state with or without it.
/// </summary>
/// <remarks>The old provider is called on the caller's scheduler, as Orleans would call it, and only to read.</remarks>
/// <param name="records">The grain state that F2 has.</param>
/// <param name="status">Tells whether other silos have the option.</param>
/// <param name="codec">Serializes what the old provider returns.</param>
/// <param name="oldProvider">Null unless this silo has the option.</param>
/// <param name="settings">The timeouts.</param>
internal sealed class MoveIn(
    IRecords records,
    IMoveInStatus status,
    StateCodec codec,
    Lazy<IGrainStorage>? oldProvider,
    NodeSettings settings
)
{
    private long _movedIn;

    /// <summary>The states that were read from the old provider and stored.</summary>
    public long MovedIn => Volatile.Read(ref _movedIn);

    /// <summary>Reads a key's record. If it has none, the old provider's state becomes its record first.</summary>
    public ValueTask<Outcome> ReadAsync<T>(
        byte[] key,
        string stateName,
        GrainId grainId,
        CancellationToken cancellationToken
    )
    {
        if (oldProvider is null)
        {
            return records.ReadAsync(key, cancellationToken);
        }

        return ReadOrFetchAsync<T>(oldProvider.Value, key, stateName, grainId, cancellationToken);
    }

    /// <summary>Makes a write or clear.</summary>
    public ValueTask<F2WriteResult> ChangeAsync<T>(
        Operation change,
        string stateName,
        GrainId grainId,
        CancellationToken cancellationToken
    )
    {
        if (change.Kind == OperationKind.Clear && status.MayAskOldProvider)
        {
            change = change with { Kind = OperationKind.Write, Value = StoredValue.Of(ValueKind.Cleared) };
        }

        if (change.Expected == 0)
        {
            return ChangeAbsentAsync<T>(change, stateName, grainId, cancellationToken);
        }

        return records.ChangeAsync(change, cancellationToken);
    }

    /// <summary>
    /// The version to tell a caller whose change met another. A mark's version must not pass for an ETag.
    /// </summary>
    public async Task<F2Version> VisibleVersionAsync(byte[] key, F2Version met, CancellationToken cancellationToken)
    {
        if (!met.Exists || !status.MayHaveClearMarks)
        {
            return met;
        }

        // The conflict stands, whatever becomes of this read, so it is not worth a long wait.
        var reading = records.ReadAsync(key, cancellationToken).AsTask();
        Task waiting = reading.WaitAsync(settings.CallTimeout, CancellationToken.None);
        await waiting.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (!reading.IsCompletedSuccessfully)
        {
            return met;
        }

        var found = await reading.ConfigureAwait(false);
        return StoredValue.IsCleared(found.Value) ? F2Version.None : met;
    }

    private async ValueTask<Outcome> ReadOrFetchAsync<T>(
        IGrainStorage source,
        byte[] key,
        string stateName,
        GrainId grainId,
        CancellationToken cancellationToken
    )
    {
        while (true)
        {
            var found = await records.ReadAsync(key, cancellationToken).ConfigureAwait(true);
            if (found.Version.Exists)
            {
                return found;
            }

            var old = new GrainState<T>(codec.CreateDefault<T>());
            await source.ReadStateAsync(stateName, grainId, old, cancellationToken).ConfigureAwait(true);
            if (!old.RecordExists)
            {
                return new Outcome(OutcomeKind.Done);
            }

            // A write or clear that came meanwhile wins, and the next round reads it.
            var value = codec.Encode(old.State, grainId, stateName);
            var create = new Operation(OperationKind.Write, key, value, Expected: 0);
            var stored = await records.ChangeAsync(create, cancellationToken).ConfigureAwait(true);
            if (stored.Succeeded)
            {
                Interlocked.Increment(ref _movedIn);
                return new Outcome(OutcomeKind.Done, stored.Version.Value, value);
            }
        }
    }

    /// <summary>
    /// Makes a change whose caller expects no state, as every first write does. That holds for an absent key, and for
    /// a mark, which may be left from a move-in that has ended.
    /// </summary>
    private async ValueTask<F2WriteResult> ChangeAbsentAsync<T>(
        Operation change,
        string stateName,
        GrainId grainId,
        CancellationToken cancellationToken
    )
    {
        if (oldProvider is null)
        {
            // Marks are rare, so it pays to try before looking.
            var atOnce = await records.ChangeAsync(change, cancellationToken).ConfigureAwait(false);
            if (atOnce.Succeeded)
            {
                return atOnce;
            }
        }

        while (true)
        {
            var found = await ReadAsync<T>(change.Key, stateName, grainId, cancellationToken).ConfigureAwait(true);
            var isMark = StoredValue.IsCleared(found.Value);
            if (found.Version.Exists && !isMark)
            {
                return new F2WriteResult(Succeeded: false, found.Version);
            }

            if (isMark && change.Kind == OperationKind.Clear)
            {
                return new F2WriteResult(Succeeded: true, found.Version);
            }

            var overFound = change with { Expected = found.VersionNumber };
            var result = await records.ChangeAsync(overFound, cancellationToken).ConfigureAwait(true);
            if (result.Succeeded)
            {
                return result;
            }
        }
    }
}
