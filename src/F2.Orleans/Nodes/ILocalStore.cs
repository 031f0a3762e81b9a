using F2.Storage;
using F2.Storage.Hosting;

namespace F2.Orleans.Nodes;

/// <summary>
/// A node's data directory and its engine, as operators see them. The members of <see cref="F2GrainStorage"/> describe
/// most of these.
/// </summary>
internal interface ILocalStore
{
    Guid Id { get; }

    HostMetrics Metrics { get; }

    /// <summary>A fault of the disk that does not keep this silo from serving, in whole sentences, or null.</summary>
    string? Fault { get; }

    /// <summary>The error that every write on this silo would get now, or null.</summary>
    Task<Exception?> FindWriteFailureAsync();

    F2Statistics GetStatistics();

    Task CheckpointAsync(CancellationToken cancellationToken);

    Task CompactAsync(CancellationToken cancellationToken);

    Task<F2BackupResult> BackupAsync(string directory, CancellationToken cancellationToken);
}
