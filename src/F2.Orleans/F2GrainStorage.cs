using System.Runtime.CompilerServices;
using F2.Orleans.Expiry;
using F2.Orleans.Hosting;
using F2.Orleans.MovingIn;
using F2.Orleans.Nodes;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Orleans.Reminders;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Serialization.Serializers;
using Orleans.Storage;

namespace F2.Orleans;

/// <summary>
/// Grain storage on an F2 engine inside the silo. Resolve it as a keyed service under the provider's name,
/// or without a key for the default provider.
/// </summary>
/// <remarks>
/// Calls continue on the caller's scheduler, so a grain's state is only ever changed in one of its turns.
/// Over PostgreSQL, the members for backups, drains and disasters throw a <see cref="NotSupportedException"/> that says
/// what to use instead.
/// </remarks>
public sealed class F2GrainStorage : IGrainStorage, ILifecycleParticipant<ISiloLifecycle>, IAsyncDisposable, IDisposable
{
    private readonly string _name;
    private readonly StateCodec _codec;
    private readonly NodeHost _host;

    internal F2GrainStorage(string name, IServiceProvider services)
    {
        var mode = services.GetRequiredKeyedService<IProviderMode>(name);
        _name = name;
        _codec = new StateCodec(mode.Options.GrainStorageSerializer, services.GetRequiredService<IActivatorProvider>());
        _host = new NodeHost(name, mode, _codec, services);
    }

    /// <summary>The identity of this silo's data directory, which it keeps under any silo name or address.</summary>
    public Guid StoreId => Node.Local.Id;

    internal INode? NodeIfOpen => _host.Open?.Node;

    internal INode Node => Open.Node;

    internal ReminderStore Reminders => Open.Reminders;

    internal ExpiryService Expiry => Open.Expiry;

    /// <inheritdoc cref="ExpiryService.Fault"/>
    internal string? ExpiryFault => _host.Open?.Expiry.Fault;

    private MoveIn States => Open.States;

    private OpenProvider Open
    {
        get
        {
            if (_host.Open is { } open)
            {
                return open;
            }

            throw new InvalidOperationException(
                $"F2 grain storage '{_name}' is not open, because its silo has not started."
            );
        }
    }

    /// <inheritdoc/>
    public Task ReadStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) =>
        ReadStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public Task WriteStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) =>
        WriteStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public Task ClearStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) =>
        ClearStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public async Task ReadStateAsync<T>(
        string stateName,
        GrainId grainId,
        IGrainState<T> grainState,
        CancellationToken cancellationToken
    )
    {
        try
        {
            var key = GrainKey.Encode(grainId, stateName);
            var found = await States.ReadAsync<T>(key, stateName, grainId, cancellationToken).ConfigureAwait(true);
            if (found.Version.Exists && !StoredValue.IsCleared(found.Value))
            {
                grainState.State = _codec.Decode<T>(found.Value, grainId, stateName);
                SetVersion(grainState, found.Version);
            }
            else
            {
                grainState.State = _codec.CreateDefault<T>();
                SetVersion(grainState, F2Version.None);
            }
        }
        catch (F2UnavailableException exception) when (!exception.IsWrapper)
        {
            throw exception.Wrap();
        }
    }

    /// <inheritdoc/>
    public async Task WriteStateAsync<T>(
        string stateName,
        GrainId grainId,
        IGrainState<T> grainState,
        CancellationToken cancellationToken
    )
    {
        try
        {
            // The state object is live, so it is serialized before the first await.
            var etag = grainState.ETag;
            var key = GrainKey.Encode(grainId, stateName);
            var value = _codec.Encode(grainState.State, grainId, stateName);
            var write = new Operation(OperationKind.Write, key, value, ETags.Expectation(etag)?.Value);
            var result = await States.ChangeAsync<T>(write, stateName, grainId, cancellationToken).ConfigureAwait(true);
            if (!result.Succeeded)
            {
                throw await ConflictAsync("write", stateName, grainId, result.Version, etag, cancellationToken)
                    .ConfigureAwait(true);
            }

            SetVersion(grainState, result.Version);
        }
        catch (F2UnavailableException exception) when (!exception.IsWrapper)
        {
            throw exception.Wrap();
        }
    }

    /// <inheritdoc/>
    public async Task ClearStateAsync<T>(
        string stateName,
        GrainId grainId,
        IGrainState<T> grainState,
        CancellationToken cancellationToken
    )
    {
        try
        {
            var fresh = _codec.CreateDefault<T>();
            var etag = grainState.ETag;
            var key = GrainKey.Encode(grainId, stateName);
            var clear = new Operation(OperationKind.Clear, key, Expected: ETags.Expectation(etag)?.Value);
            var result = await States.ChangeAsync<T>(clear, stateName, grainId, cancellationToken).ConfigureAwait(true);
            if (!result.Succeeded)
            {
                throw await ConflictAsync("clear", stateName, grainId, result.Version, etag, cancellationToken)
                    .ConfigureAwait(true);
            }

            grainState.State = fresh;
            SetVersion(grainState, F2Version.None);
        }
        catch (F2UnavailableException exception) when (!exception.IsWrapper)
        {
            throw exception.Wrap();
        }
    }

    /// <summary>Reads the sizes and counters of this silo's store.</summary>
    public F2Statistics GetStatistics() => Node.Local.GetStatistics();

    /// <summary>
    /// Makes every completed write of this silo's store durable, in any mode. The store also does this on its own.
    /// </summary>
    public Task CheckpointAsync(CancellationToken cancellationToken = default) =>
        Node.Local.CheckpointAsync(cancellationToken);

    /// <summary>
    /// Removes this silo's expired states, moves all records of its store to the cold log, and frees the disk space of
    /// all garbage. The store does enough of this on its own.
    /// </summary>
    public async Task CompactAsync(CancellationToken cancellationToken = default)
    {
        await Expiry.SweepAsync(cancellationToken).ConfigureAwait(false);
        await Node.Local.CompactAsync(cancellationToken).ConfigureAwait(false);
    }

    /// <summary>
    /// Lists the stored states of the whole cluster, in no useful order and in bounded memory, while writes, compaction
    /// and handoffs go on. A state that exists throughout appears exactly once, and any other at most once. It reads
    /// every store in full, whatever the type.
    /// </summary>
    /// <param name="grainType">The only type to list, or null for all.</param>
    /// <param name="cancellationToken">Ends the listing.</param>
    /// <exception cref="F2UnavailableException">A store is away, so the list is not complete.</exception>
    /// <exception cref="F2StorageException">A store is damaged. It is thrown after all else is listed.</exception>
    public async IAsyncEnumerable<F2StoredState> ListStatesAsync(
        GrainType? grainType = null,
        [EnumeratorCancellation] CancellationToken cancellationToken = default
    )
    {
        var stored = Node.ListAsync(grainType, cancellationToken);
        var states = Expiry.Listing.FilterAsync(stored, cancellationToken);
        await foreach (var state in states.ConfigureAwait(false))
        {
            yield return state;
        }
    }

    /// <summary>
    /// Backs up this silo's store while it goes on serving, as <see cref="F2Store.BackupAsync"/> does. A relative path
    /// starts at the content root.
    /// </summary>
    public Task<F2BackupResult> BackupAsync(string directory, CancellationToken cancellationToken = default)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(directory);
        return Node.Local.BackupAsync(Node.Settings.PathOf(directory), cancellationToken);
    }

    /// <summary>
    /// Has every silo back up its store, into a folder that is named by the store's id, below this path on its own
    /// machine. Together they hold every write that completed before the call. No backup replaces an earlier one until
    /// all are whole.
    /// </summary>
    /// <exception cref="F2UnavailableException">A store is away.</exception>
    public Task<IReadOnlyList<F2BackupResult>> BackupClusterAsync(
        string directory,
        CancellationToken cancellationToken = default
    )
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(directory);
        return Node.Administration.BackUpAsync(directory, cancellationToken);
    }

    /// <summary>
    /// Gives up the partitions that this silo's restored store lacks, because they came to it after its backup: they
    /// start again, empty. Until then, calls for them fail.
    /// </summary>
    /// <returns>How many there were.</returns>
    public Task<int> ResetMissingPartitionsAsync(CancellationToken cancellationToken = default) =>
        Node.Administration.ResetMissingPartitionsAsync(cancellationToken);

    /// <summary>
    /// Lets restored stores serve although they are fewer than <see cref="F2GrainStorageOptions.InitialSiloCount"/>.
    /// Call it, on any silo, only if no store that joined after their backup will return. It completes once no running
    /// store waits any more.
    /// </summary>
    public Task ConfirmRestoreAsync(CancellationToken cancellationToken = default) =>
        Node.Administration.ConfirmRestoreAsync(cancellationToken);

    /// <summary>
    /// Ends the conflict over each partition of which this silo's store has one history and another store has another.
    /// This store's copy is served from then on, and the other copies are deleted with the writes that only they have.
    /// </summary>
    /// <returns>How many partitions there were.</returns>
    public Task<int> ResolveConflictsAsync(CancellationToken cancellationToken = default) =>
        Node.Administration.ResolveConflictsAsync(cancellationToken);

    /// <summary>Asks every silo, and lists the stores, the partitions and the transfers.</summary>
    public Task<F2ClusterStatus> GetClusterStatusAsync(CancellationToken cancellationToken = default) =>
        Node.Administration.GetStatusAsync(cancellationToken);

    /// <summary>
    /// Moves all partitions off a store, for good, and completes when its silo can be removed. Any silo can be asked.
    /// Cancelling ends the wait, but not the drain.
    /// </summary>
    /// <exception cref="InvalidOperationException">It is the last active store.</exception>
    public Task DrainAsync(Guid storeId, CancellationToken cancellationToken = default) =>
        Node.Administration.DrainAsync(storeId, cancellationToken);

    /// <summary>
    /// Gives up a store whose disk is gone for good: its partitions start again, empty, and its directory is refused if
    /// it returns. It completes once every other store is up or declared lost too, and leaves the rest to
    /// <see cref="ConfirmRestoreAsync"/> where that is needed. Cancelling ends the wait, but takes nothing back.
    /// </summary>
    /// <exception cref="InvalidOperationException">The store is running, or may be.</exception>
    public Task DeclareLostAsync(Guid storeId, CancellationToken cancellationToken = default) =>
        Node.Administration.DeclareLostAsync(storeId, cancellationToken);

    void ILifecycleParticipant<ISiloLifecycle>.Participate(ISiloLifecycle lifecycle) => _host.Participate(lifecycle);

    ValueTask IAsyncDisposable.DisposeAsync() => new(_host.CloseAsync());

    void IDisposable.Dispose() => _host.CloseAsync().GetAwaiter().GetResult();

    private static void SetVersion<T>(IGrainState<T> grainState, F2Version version)
    {
        grainState.ETag = ETags.Of(version);
        grainState.RecordExists = version.Exists;
    }

    private async Task<InconsistentStateException> ConflictAsync(
        string verb,
        string stateName,
        GrainId grainId,
        F2Version met,
        string? etag,
        CancellationToken cancellationToken
    )
    {
        var key = GrainKey.Encode(grainId, stateName);
        var visible = await States.VisibleVersionAsync(key, met, cancellationToken).ConfigureAwait(false);
        var stored = ETags.Of(visible);
        var message =
            $"F2 grain storage '{_name}' did not {verb} {GrainKey.Describe(grainId, stateName)}: "
            + $"its stored ETag is '{stored}', and the caller's is '{etag}'. "
            + "Someone else changed it. Read the state again before writing.";
        return new InconsistentStateException(message, stored!, etag!);
    }
}
