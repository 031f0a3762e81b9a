using F2.Orleans.Nodes;
using F2.Orleans.PostgreSql.Common;
using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.PostgreSql.Cache;

/// <summary>The data directory as operators see it. It holds only a cache, so no fault of it fails a write.</summary>
internal sealed class CacheStore(Guid id, CacheEngine engine, HostMetrics metrics) : ILocalStore
{
    public Guid Id => id;

    public HostMetrics Metrics => metrics;

    public string? Fault => engine.Fault;

    public Task<Exception?> FindWriteFailureAsync() => Task.FromResult<Exception?>(null);

    public F2Statistics GetStatistics() => engine.Store?.GetStatistics() ?? new F2Statistics();

    /// <summary>Every completed write is durable already.</summary>
    public Task CheckpointAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task CompactAsync(CancellationToken cancellationToken) =>
        engine.Store?.CompactAsync(cancellationToken) ?? Task.CompletedTask;

    public Task<F2BackupResult> BackupAsync(string directory, CancellationToken cancellationToken) =>
        Task.FromException<F2BackupResult>(EmbeddedOnly.Backup(nameof(F2GrainStorage.BackupAsync)));
}
