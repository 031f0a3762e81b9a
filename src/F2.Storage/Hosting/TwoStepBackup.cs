using F2.Storage.Backups;

namespace F2.Storage.Hosting;

/// <summary>
/// A backup that replaces the one before it only when it is committed. Disposing it unlocks its directory.
/// </summary>
internal sealed class TwoStepBackup(OnlineBackup source, PendingBackup target) : IDisposable
{
    /// <summary>Copies the store.</summary>
    /// <param name="afterCut">Called before the copying, once no later write can get into the backup.</param>
    /// <param name="cancellationToken">Abandons the backup.</param>
    public Task StageAsync(Func<Task> afterCut, CancellationToken cancellationToken) =>
        source.StageAsync(target, afterCut, cancellationToken);

    /// <summary>Makes the staged copy the directory's backup.</summary>
    public Task<F2BackupResult> CommitAsync() => source.CommitAsync(target);

    public void Dispose() => target.Dispose();
}
