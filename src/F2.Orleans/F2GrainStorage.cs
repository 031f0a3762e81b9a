using F2.Orleans.Administration;
using F2.Orleans.Cluster;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Hosting;
using F2.Orleans.Storage;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Serialization.Serializers;
using Orleans.Storage;

namespace F2.Orleans;

/// <summary>
/// Grain storage on an F2 engine inside the silo. Resolve it as a keyed service under the provider's name,
/// or without a key for the default provider.
/// </summary>
/// <remarks>Calls continue on the caller's scheduler, so a grain's state is only ever changed in one of its turns.</remarks>
public sealed class F2GrainStorage : IGrainStorage, ILifecycleParticipant<ISiloLifecycle>, IAsyncDisposable, IDisposable
{
    private readonly string _name;
    private readonly StateCodec _codec;
    private readonly NodeHost _host;

    internal F2GrainStorage(string name, IServiceProvider services)
    {
        var options = services.GetOptionsByName<F2GrainStorageOptions>(name);
        _name = name;
        _codec = new StateCodec(options.GrainStorageSerializer, services.GetRequiredService<IActivatorProvider>());
        _host = new NodeHost(name, options, services);
    }

    /// <summary>The identity of this silo's data directory, which it keeps under any silo name or address.</summary>
    public Guid StoreId => Node.Id;

    internal Node? NodeIfOpen => _host.Node;

    private Node Node => _host.Node ?? throw new InvalidOperationException($"F2 grain storage '{_name}' is not open, because its silo has not started.");

    /// <inheritdoc/>
    public Task ReadStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => ReadStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public Task WriteStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => WriteStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public Task ClearStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => ClearStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public async Task ReadStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState, CancellationToken cancellationToken)
    {
        var found = await Node.Router.ExecuteAsync(new Operation(OperationKind.Read, GrainKey.Encode(grainId, stateName)), cancellationToken).ConfigureAwait(true);
        grainState.State = found.Version.Exists ? _codec.Decode<T>(found.Value, grainId, stateName) : _codec.CreateDefault<T>();
        SetVersion(grainState, found.Version);
    }

    /// <inheritdoc/>
    public async Task WriteStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState, CancellationToken cancellationToken)
    {
        // The state object is live, so it is serialized before the first await.
        var etag = grainState.ETag;
        var write = new Operation(OperationKind.Write, GrainKey.Encode(grainId, stateName), _codec.Encode(grainState.State, grainId, stateName), ETags.Expectation(etag)?.Value);
        var result = await Node.Router.ChangeAsync(write, cancellationToken).ConfigureAwait(true);
        SetVersion(grainState, result.Succeeded ? result.Version : throw Conflict("write", stateName, grainId, result.Version, etag));
    }

    /// <inheritdoc/>
    public async Task ClearStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState, CancellationToken cancellationToken)
    {
        var (fresh, etag) = (_codec.CreateDefault<T>(), grainState.ETag);
        var clear = new Operation(OperationKind.Clear, GrainKey.Encode(grainId, stateName), Expected: ETags.Expectation(etag)?.Value);
        var result = await Node.Router.ChangeAsync(clear, cancellationToken).ConfigureAwait(true);
        grainState.State = result.Succeeded ? fresh : throw Conflict("clear", stateName, grainId, result.Version, etag);
        SetVersion(grainState, F2Version.None);
    }

    /// <summary>Reads the sizes and counters of this silo's store.</summary>
    public F2Statistics GetStatistics() => Node.Store.GetStatistics();

    /// <summary>Makes every completed write of this silo's store durable, in any mode. The store also does this on its own.</summary>
    public Task CheckpointAsync(CancellationToken cancellationToken = default) => Node.Store.CheckpointAsync(cancellationToken);

    /// <summary>Moves all records of this silo's store to its cold log, and frees the disk space of all garbage. The store compacts enough on its own.</summary>
    public Task CompactAsync(CancellationToken cancellationToken = default) => Node.Store.CompactAsync(cancellationToken);

    /// <summary>Asks every silo, and lists the stores, the partitions and the transfers.</summary>
    public Task<F2ClusterStatus> GetClusterStatusAsync(CancellationToken cancellationToken = default) => new Administrator(Node).GetStatusAsync(cancellationToken);

    /// <summary>
    /// Moves all partitions off a store, for good, and completes when its silo can be removed. Any silo can be asked.
    /// Cancelling ends the wait, but not the drain.
    /// </summary>
    /// <exception cref="InvalidOperationException">It is the last active store.</exception>
    public Task DrainAsync(Guid storeId, CancellationToken cancellationToken = default) => new Administrator(Node).DrainAsync(storeId, cancellationToken);

    /// <summary>
    /// Gives up a store whose disk is gone for good: its partitions start again, empty, and its directory is refused if it returns.
    /// It completes once every other store is up or declared lost too. Cancelling ends the wait, but takes nothing back.
    /// </summary>
    /// <exception cref="InvalidOperationException">The store is running.</exception>
    public Task DeclareLostAsync(Guid storeId, CancellationToken cancellationToken = default) => new Administrator(Node).DeclareLostAsync(storeId, cancellationToken);

    void ILifecycleParticipant<ISiloLifecycle>.Participate(ISiloLifecycle lifecycle) => _host.Participate(lifecycle);

    ValueTask IAsyncDisposable.DisposeAsync() => new(_host.CloseAsync());

    void IDisposable.Dispose() => _host.CloseAsync().GetAwaiter().GetResult();

    private static void SetVersion<T>(IGrainState<T> grainState, F2Version version)
    {
        grainState.ETag = ETags.Of(version);
        grainState.RecordExists = version.Exists;
    }

    private InconsistentStateException Conflict(string verb, string stateName, GrainId grainId, F2Version stored, string? etag) => new(
        $"F2 grain storage '{_name}' did not {verb} {GrainKey.Describe(grainId, stateName)}: its stored ETag is '{ETags.Of(stored)}', and the caller's is '{etag}'. "
        + "Someone else changed it. Read the state again before writing.",
        ETags.Of(stored)!,
        etag!);
}
