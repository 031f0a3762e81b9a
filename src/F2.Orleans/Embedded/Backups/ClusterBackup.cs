using System.Diagnostics;
using System.Runtime.ExceptionServices;
using F2.Orleans.Embedded.Membership;
using F2.Orleans.Messaging;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Embedded.Backups;

/// <summary>
/// Backs up every store at once. A partition that moves between two stores' cuts could be in neither copy. So none is
/// committed until all are staged, and each partition is whole in one of them at the latest epoch that any knows.
/// </summary>
internal sealed class ClusterBackup(
    OwnStore self,
    PeerTable peers,
    Gossip gossip,
    EmbeddedDiagnosis diagnosis,
    RepeatableCalls<IBackupCalls> silos,
    NodeSettings settings
)
{
    private const int Tries = 5;

    public async Task<IReadOnlyList<F2BackupResult>> RunAsync(string directory, CancellationToken cancellationToken)
    {
        for (var tries = 1; tries <= Tries; tries++)
        {
            var stores = await FindStoresAsync(cancellationToken).ConfigureAwait(false);
            var order = new BackupOrder(Guid.NewGuid(), directory, BackupStep.Stage);
            try
            {
                var reports = await StageAsync(stores, order, cancellationToken).ConfigureAwait(false);
                if (CoverAllPartitions(reports))
                {
                    // A set that is committed in part may not fit together, so it is too late to cancel.
                    var commit = order with { Step = BackupStep.Commit };
                    return await Task.WhenAll(stores.Select(store => CommitAsync(store, commit))).ConfigureAwait(false);
                }
            }
            finally
            {
                var abandon = order with { Step = BackupStep.Abandon };
                var abandoning = Task.WhenAll(stores.Select(store => AbandonAsync(store, abandon)));
                await abandoning.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }

            await Task.Delay(settings.Heartbeat, cancellationToken).ConfigureAwait(false);
        }

        throw NotTaken("partitions kept moving. Try again when the cluster is balanced.");
    }

    private static bool CoverAllPartitions(List<BackupReport> reports)
    {
        var allHaveMaps = reports.TrueForAll(report => report.Epochs.Length == GrainKey.PartitionCount);
        return allHaveMaps && Enumerable.Range(0, GrainKey.PartitionCount).All(IsCovered);

        bool IsCovered(int partition)
        {
            var latest = reports.Max(report => report.Epochs[partition]);
            return reports.Exists(report => report.Epochs[partition] == latest && report.Whole.Contains(partition));
        }
    }

    /// <summary>Waits a bounded time until every member is up and every partition is served.</summary>
    private async Task<List<RunningStore>> FindStoresAsync(CancellationToken cancellationToken)
    {
        var clock = Stopwatch.StartNew();
        while (true)
        {
            await gossip.PollAllAsync(cancellationToken).ConfigureAwait(false);
            self.ThrowIfStopped();
            List<RunningStore> stores = [];
            if (FindObstacle(stores) is not { } obstacle)
            {
                return stores;
            }

            if (clock.Elapsed > settings.OwnerWaitTimeout)
            {
                throw NotTaken(obstacle);
            }

            await Task.Delay(settings.Heartbeat / 4, cancellationToken).ConfigureAwait(false);
        }
    }

    /// <summary>
    /// Returns why no backup can be taken now. If that is null, all members have been added to the list.
    /// </summary>
    private string? FindObstacle(List<RunningStore> stores)
    {
        if (self.Map is not { } map)
        {
            return $"there is no dataset yet. {diagnosis.OfMissingDataset()}";
        }

        foreach (var store in map.Members().Order())
        {
            if (peers.SiloOf(store) is not { } silo)
            {
                return $"{map.Describe(store)} is away. {diagnosis.OfStore(map, store)}";
            }

            stores.Add(new RunningStore(store, silo.Address));
        }

        var unserved = peers.UnservedPartitions().Count();
        return unserved == 0 ? null : $"{unserved} partitions are not served. The health check says whose they are.";
    }

    /// <summary>Stores that are ready are asked again too, so that they go on waiting for the others.</summary>
    private async Task<List<BackupReport>> StageAsync(
        List<RunningStore> stores,
        BackupOrder order,
        CancellationToken cancellationToken
    )
    {
        while (true)
        {
            var answers = await Task.WhenAll(stores.Select(store => AskAsync(store, order, cancellationToken)))
                .ConfigureAwait(false);
            var reports = answers.OfType<BackupReport>().ToList();
            if (reports.Find(report => report.Failure is not null) is { } failed)
            {
                ExceptionDispatchInfo.Throw(failed.Failure!);
            }

            if (reports.Count == stores.Count)
            {
                return reports;
            }
        }
    }

    private async Task<F2BackupResult> CommitAsync(RunningStore store, BackupOrder order)
    {
        var report = await AskUntilReportedAsync(store, order).ConfigureAwait(false);
        if (report.Failure is { } failure)
        {
            throw new F2UnavailableException(
                $"F2 grain storage '{settings.Name}' could not finish the backup of store {store.Id}, "
                    + $"while others may have finished theirs. Each backup in '{order.Directory}' is whole, "
                    + $"but together they may lack partitions that have moved. Back up again. {failure.Message}",
                failure
            );
        }

        return new F2BackupResult(store.Id, report.Directory, report.CopiedBytes, report.TotalBytes);
    }

    private async Task<BackupReport> AskUntilReportedAsync(RunningStore store, BackupOrder order)
    {
        var clock = Stopwatch.StartNew();
        while (true)
        {
            try
            {
                if (await AskAsync(store, order, CancellationToken.None).ConfigureAwait(false) is { } report)
                {
                    return report;
                }
            }
            catch (F2UnavailableException exception)
            {
                if (clock.Elapsed >= settings.OwnerWaitTimeout)
                {
                    return BackupReport.FailedWith(exception);
                }

                await Task.Delay(settings.Heartbeat / 10).ConfigureAwait(false);
            }
        }
    }

    /// <summary>Waits until the store has let go of its directory, so that the next try can take it.</summary>
    private async Task AbandonAsync(RunningStore store, BackupOrder order)
    {
        using var patience = new CancellationTokenSource(settings.OwnerWaitTimeout);
        while (await AskAsync(store, order, patience.Token).ConfigureAwait(false) is null)
        {
            patience.Token.ThrowIfCancellationRequested();
        }
    }

    private Task<BackupReport?> AskAsync(RunningStore store, BackupOrder order, CancellationToken cancellationToken) =>
        silos.AskAsync(store.Address, calls => calls.FollowAsync(order), cancellationToken);

    private F2UnavailableException NotTaken(string reason) =>
        new($"F2 grain storage '{settings.Name}' took no backup, because {reason}");

    private sealed record RunningStore(Guid Id, SiloAddress Address);
}
