using F2.Storage;

namespace F2.Orleans.Ownership;

/// <summary>An operator's calls on the cluster. The members of <see cref="F2GrainStorage"/> describe each.</summary>
internal interface IAdministration
{
    Task<F2ClusterStatus> GetStatusAsync(CancellationToken cancellationToken);

    Task<IReadOnlyList<F2BackupResult>> BackUpAsync(string directory, CancellationToken cancellationToken);

    Task DrainAsync(Guid store, CancellationToken cancellationToken);

    Task DeclareLostAsync(Guid store, CancellationToken cancellationToken);

    Task ConfirmRestoreAsync(CancellationToken cancellationToken);

    Task<int> ResetMissingPartitionsAsync(CancellationToken cancellationToken);

    Task<int> ResolveConflictsAsync(CancellationToken cancellationToken);
}
