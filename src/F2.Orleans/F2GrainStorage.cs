using System.Buffers;
using F2.Orleans.Storage;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;
using Orleans.Configuration;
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
    private readonly F2StoreOptions _storeOptions;
    private readonly StateCodec _codec;
    private F2Store? _store;

    internal F2GrainStorage(string name, IServiceProvider services)
    {
        var options = services.GetOptionsByName<F2GrainStorageOptions>(name);
        _name = name;
        _codec = new StateCodec(options.GrainStorageSerializer, services.GetRequiredService<IActivatorProvider>());
        _storeOptions = options.ToStoreOptions();
        _storeOptions.Owner = OwnerName(services.GetRequiredService<IOptions<ClusterOptions>>().Value.ServiceId, name);
        _storeOptions.Logger = services.GetRequiredService<ILogger<F2GrainStorage>>();
    }

    private F2Store Store => _store ?? throw new InvalidOperationException($"F2 grain storage '{_name}' is not open, because its silo has not started.");

    /// <inheritdoc/>
    public Task ReadStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => ReadStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public Task WriteStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => WriteStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public Task ClearStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState) => ClearStateAsync(stateName, grainId, grainState, default);

    /// <inheritdoc/>
    public async Task ReadStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState, CancellationToken cancellationToken)
    {
        var value = new ArrayBufferWriter<byte>();
        var version = await Store.ReadAsync(GrainKey.Encode(grainId, stateName), value, cancellationToken).ConfigureAwait(true);
        grainState.State = version.Exists ? _codec.Decode<T>(value.WrittenMemory, grainId, stateName) : _codec.CreateDefault<T>();
        SetVersion(grainState, version);
    }

    /// <inheritdoc/>
    public async Task WriteStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState, CancellationToken cancellationToken)
    {
        // The state object is live, so it is serialized before the first await.
        var (key, value, etag) = (GrainKey.Encode(grainId, stateName), _codec.Encode(grainState.State, grainId, stateName), grainState.ETag);
        var result = ETags.Expectation(etag) is { } expected
            ? await Store.TryUpsertAsync(key, value, expected, cancellationToken).ConfigureAwait(true)
            : new F2WriteResult(true, await Store.UpsertAsync(key, value, cancellationToken).ConfigureAwait(true));
        SetVersion(grainState, result.Succeeded ? result.Version : throw Conflict("write", stateName, grainId, result.Version, etag));
    }

    /// <inheritdoc/>
    public async Task ClearStateAsync<T>(string stateName, GrainId grainId, IGrainState<T> grainState, CancellationToken cancellationToken)
    {
        var (key, fresh, etag) = (GrainKey.Encode(grainId, stateName), _codec.CreateDefault<T>(), grainState.ETag);
        if (ETags.Expectation(etag) is not { } expected)
        {
            await Store.DeleteAsync(key, cancellationToken).ConfigureAwait(true);
        }
        else if (await Store.TryDeleteAsync(key, expected, cancellationToken).ConfigureAwait(true) is { Succeeded: false } result)
        {
            throw Conflict("clear", stateName, grainId, result.Version, etag);
        }

        grainState.State = fresh;
        SetVersion(grainState, F2Version.None);
    }

    /// <summary>Reads the sizes and counters of this silo's store.</summary>
    public F2Statistics GetStatistics() => Store.GetStatistics();

    /// <inheritdoc cref="F2Store.CheckpointAsync"/>
    public Task CheckpointAsync(CancellationToken cancellationToken = default) => Store.CheckpointAsync(cancellationToken);

    /// <inheritdoc cref="F2Store.CompactAsync"/>
    public Task CompactAsync(CancellationToken cancellationToken = default) => Store.CompactAsync(cancellationToken);

    // This stage starts before the silo joins its cluster, and stops after its grains have deactivated.
    void ILifecycleParticipant<ISiloLifecycle>.Participate(ISiloLifecycle lifecycle) => lifecycle.Subscribe(
        $"{nameof(F2GrainStorage)}-{_name}",
        ServiceLifecycleStage.RuntimeStorageServices,
        async cancellationToken => _store = await F2Store.OpenAsync(_storeOptions, cancellationToken).ConfigureAwait(false),
        _ => CloseAsync());

    ValueTask IAsyncDisposable.DisposeAsync() => new(CloseAsync());

    void IDisposable.Dispose() => CloseAsync().GetAwaiter().GetResult();

    /// <summary>The text that a directory's manifest holds. Quotes are doubled, so that no two pairs of names give the same.</summary>
    internal static string OwnerName(string serviceId, string provider) => $"service {Quote(serviceId)}, provider {Quote(provider)}";

    private static string Quote(string name) => $"'{name.Replace("'", "''", StringComparison.Ordinal)}'";

    private static void SetVersion<T>(IGrainState<T> grainState, F2Version version)
    {
        grainState.ETag = ETags.Of(version);
        grainState.RecordExists = version.Exists;
    }

    private Task CloseAsync() => _store?.DisposeAsync().AsTask() ?? Task.CompletedTask;

    private InconsistentStateException Conflict(string verb, string stateName, GrainId grainId, F2Version stored, string? etag) => new(
        $"F2 grain storage '{_name}' did not {verb} {GrainKey.Describe(grainId, stateName)}: its stored ETag is '{ETags.Of(stored)}', and the caller's is '{etag}'. "
        + "Someone else changed it. Read the state again before writing.",
        ETags.Of(stored)!,
        etag!);
}
