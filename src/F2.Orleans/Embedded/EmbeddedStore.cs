using F2.Orleans.Nodes;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Embedded;

/// <summary>A store that is the record of its partitions, so that its faults are the provider's.</summary>
internal sealed class EmbeddedStore(F2Store store) : ILocalStore
{
    public Guid Id => store.Host.Id;

    public HostMetrics Metrics => store.Host.Metrics;

    public string? Fault => store.Host.LastDamage;

    public async Task<Exception?> FindWriteFailureAsync() =>
        await store.Host.FindWriteFailureAsync().ConfigureAwait(false);

    public F2Statistics GetStatistics() => store.GetStatistics();

    public Task CheckpointAsync(CancellationToken cancellationToken) => store.CheckpointAsync(cancellationToken);

    public Task CompactAsync(CancellationToken cancellationToken) => store.CompactAsync(cancellationToken);

    public Task<F2BackupResult> BackupAsync(string directory, CancellationToken cancellationToken) =>
        store.BackupAsync(directory, cancellationToken);
}
