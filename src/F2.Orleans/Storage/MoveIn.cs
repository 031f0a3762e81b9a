using F2.Orleans.Cluster;
using F2.Orleans.Cluster.Routing;
using F2.Storage;
using Orleans.Storage;

namespace F2.Orleans.Storage;

/// <summary>
/// What an absent key means while there is an old provider: F2 has never seen the state, so that one's counts. A clear therefore leaves
/// a record that says so. Such records outlive the option, and stand for absence with or without it.
/// </summary>
/// <remarks>The old provider is called on the caller's scheduler, as Orleans would call it, and only ever to read.</remarks>
internal sealed class MoveIn(StateCodec codec, Lazy<IGrainStorage>? old)
{
    /// <summary>Makes a clear leave its record for as long as any silo has the option, or had it and is away, since it is removed from one at a time.</summary>
    public static Operation AsClear(Node node, Operation clear) =>
        IsOnNow(node)
        || node.Keeper.State.Map?.Stores.Any(store =>
            store.Value is { HasMovedIn: true, State: < F2StoreState.Drained } && node.SiloOf(store.Key) is null
        ) == true
            ? clear with
            {
                Kind = OperationKind.Write,
                Value = StoredValue.Of(ValueKind.Cleared),
            }
            : clear;

    /// <summary>The version to tell a caller whose change met another one. A cleared state's should not pass for an ETag.</summary>
    public static async Task<F2Version> VisibleAsync(
        Node node,
        byte[] key,
        F2Version met,
        CancellationToken cancellationToken
    )
    {
        if (
            !met.Exists
            || !(IsOnNow(node) || node.Keeper.State.Map?.Stores.Values.Any(store => store.HasMovedIn) == true)
        )
        {
            return met;
        }

        // The conflict stands, whatever becomes of this read, so it is not worth a long wait.
        var read = node.Router.ExecuteAsync(new Operation(OperationKind.Read, key), cancellationToken).AsTask();
        await ((Task)read)
            .WaitAsync(node.Settings.CallTimeout, CancellationToken.None)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return read.IsCompletedSuccessfully && StoredValue.IsCleared((await read.ConfigureAwait(false)).Value)
            ? F2Version.None
            : met;
    }

    /// <summary>Reads a key's record. If it has none, the old provider's state becomes its record first.</summary>
    public ValueTask<Outcome> ReadAsync<T>(
        Node node,
        byte[] key,
        string stateName,
        GrainId grainId,
        CancellationToken cancellationToken
    )
    {
        var read = new Operation(OperationKind.Read, key);
        return old is null ? node.Router.ExecuteAsync(read, cancellationToken) : FetchAsync(old.Value);

        async ValueTask<Outcome> FetchAsync(IGrainStorage source)
        {
            while (true)
            {
                if (
                    await node.Router.ExecuteAsync(read, cancellationToken).ConfigureAwait(true) is
                    { Version.Exists: true } found
                )
                {
                    return found;
                }

                var state = new GrainState<T>(codec.CreateDefault<T>());
                await source.ReadStateAsync(stateName, grainId, state, cancellationToken).ConfigureAwait(true);
                if (!state.RecordExists)
                {
                    return new Outcome(OutcomeKind.Done);
                }

                // A write or clear that came meanwhile wins.
                var value = codec.Encode(state.State, grainId, stateName);
                if (
                    await node
                        .Router.ChangeAsync(
                            new Operation(OperationKind.Write, key, value, Expected: 0),
                            cancellationToken
                        )
                        .ConfigureAwait(true) is
                    { Succeeded: true } stored
                )
                {
                    node.CountMovedIn();
                    return new Outcome(OutcomeKind.Done, stored.Version.Value, value);
                }
            }
        }
    }

    /// <summary>Makes a write or clear whose caller expects no state, which holds for an absent key and for a cleared one.</summary>
    public async ValueTask<F2WriteResult> ChangeAbsentAsync<T>(
        Node node,
        Operation change,
        string stateName,
        GrainId grainId,
        CancellationToken cancellationToken
    )
    {
        if (
            old is null
            && await node.Router.ChangeAsync(change, cancellationToken).ConfigureAwait(false)
                is { Succeeded: true } atOnce
        )
        {
            return atOnce;
        }

        while (true)
        {
            var found = await ReadAsync<T>(node, change.Key, stateName, grainId, cancellationToken)
                .ConfigureAwait(true);
            if (found.Version.Exists && (!StoredValue.IsCleared(found.Value) || change.Kind == OperationKind.Clear))
            {
                return new F2WriteResult(StoredValue.IsCleared(found.Value), found.Version);
            }

            if (
                await node
                    .Router.ChangeAsync(change with { Expected = found.VersionNumber }, cancellationToken)
                    .ConfigureAwait(true) is
                { Succeeded: true } result
            )
            {
                return result;
            }
        }
    }

    private static bool IsOnNow(Node node) => node.Settings.MovesIn || node.Peers.All.Any(peer => peer.MovesIn);
}
