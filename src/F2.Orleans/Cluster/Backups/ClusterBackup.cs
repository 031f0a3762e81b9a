using System.Diagnostics;
using System.Runtime.ExceptionServices;
using F2.Orleans.Storage;
using F2.Storage;

namespace F2.Orleans.Cluster.Backups;

/// <summary>
/// Backs up every store at once. A partition that moves between two stores' cuts could be in neither copy, so none is committed
/// until all are staged and each partition is whole in one of them, at the latest epoch that any of them knows.
/// </summary>
internal sealed class ClusterBackup(Node node, string directory)
{
    private const int Tries = 5;

    public async Task<IReadOnlyList<F2BackupResult>> RunAsync(CancellationToken cancellationToken)
    {
        for (var tries = 1; tries <= Tries; tries++)
        {
            var (silos, order) = (
                await FindSilosAsync(cancellationToken).ConfigureAwait(false),
                new BackupOrder(Guid.NewGuid(), directory, BackupStep.Stage)
            );
            try
            {
                if (CoverAll(await StageAsync(silos, order, cancellationToken).ConfigureAwait(false)))
                {
                    // A set that is committed in part may not fit together, so it is too late to cancel.
                    return await Task.WhenAll(
                            silos.Select(silo =>
                                CommitAsync(silo.Store, silo.Silo, order with { Step = BackupStep.Commit })
                            )
                        )
                        .ConfigureAwait(false);
                }
            }
            finally
            {
                await Task.WhenAll(
                        silos.Select(silo => AbandonAsync(silo.Silo, order with { Step = BackupStep.Abandon }))
                    )
                    .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }

            await Task.Delay(node.Settings.Heartbeat, cancellationToken).ConfigureAwait(false);
        }

        throw NotTaken("partitions kept moving. Try again when the cluster is balanced.");
    }

    private static bool CoverAll(BackupReport[] reports) =>
        Array.TrueForAll(reports, report => report.Epochs.Length == GrainKey.PartitionCount)
        && Enumerable
            .Range(0, GrainKey.PartitionCount)
            .All(partition =>
                reports.Max(report => report.Epochs[partition]) is var epoch
                && reports.Any(report => report.Epochs[partition] == epoch && report.Whole.Contains(partition))
            );

    private async Task<List<(Guid Store, SiloAddress Silo)>> FindSilosAsync(CancellationToken cancellationToken)
    {
        for (
            var clock = Stopwatch.StartNew();
            ;
            await Task.Delay(node.Settings.Heartbeat / 4, cancellationToken).ConfigureAwait(false)
        )
        {
            await node.Gossip.PollAllAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
            node.ThrowIfRefusing();
            var map = node.Keeper.State.Map;
            var silos = (map?.Stores ?? [])
                .Where(store => store.Value.State < F2StoreState.Drained)
                .Select(store => (Store: store.Key, Silo: node.SiloOf(store.Key)))
                .OrderBy(store => store.Store)
                .ToList();
            var obstacle =
                map is null ? $"there is no dataset yet. {node.Diagnosis.OfMissingDataset()}"
                : silos.FindIndex(store => store.Silo is null) is var away and >= 0
                    ? $"{map.Describe(silos[away].Store)} is away. {node.Diagnosis.OfStore(map, silos[away].Store)}"
                : node.UnservedPartitions().Count() is var unserved and > 0
                    ? $"{unserved} partitions are not served. The health check says whose they are."
                : null;
            if (obstacle is null || clock.Elapsed > node.Settings.OwnerWaitTimeout)
            {
                return obstacle is null
                    ? silos.ConvertAll(store => (store.Store, store.Silo!))
                    : throw NotTaken(obstacle);
            }
        }
    }

    /// <summary>Those that are ready are asked again too, so that they go on waiting for the others.</summary>
    private async Task<BackupReport[]> StageAsync(
        List<(Guid Store, SiloAddress Silo)> silos,
        BackupOrder order,
        CancellationToken cancellationToken
    )
    {
        while (true)
        {
            var reports = await Task.WhenAll(silos.Select(silo => AskAsync(silo.Silo, order, cancellationToken)))
                .ConfigureAwait(false);
            if (reports.Select(report => report?.Failure).FirstOrDefault(failure => failure is not null) is { } failure)
            {
                ExceptionDispatchInfo.Throw(failure);
            }

            if (Array.TrueForAll(reports, report => report is not null))
            {
                return reports!;
            }
        }
    }

    private async Task<F2BackupResult> CommitAsync(Guid store, SiloAddress silo, BackupOrder order)
    {
        for (var clock = Stopwatch.StartNew(); ; )
        {
            BackupReport? report;
            try
            {
                report = await AskAsync(silo, order, CancellationToken.None).ConfigureAwait(false);
            }
            catch (F2UnavailableException exception)
            {
                report =
                    clock.Elapsed < node.Settings.OwnerWaitTimeout
                        ? null
                        : new BackupReport([], [], Failure: exception);
                await Task.Delay(node.Settings.Heartbeat / 10).ConfigureAwait(false);
            }

            if (report is not null)
            {
                return report.Failure is null
                    ? new F2BackupResult(store, report.Directory, report.CopiedBytes, report.TotalBytes)
                    : throw new F2UnavailableException(
                        $"F2 grain storage '{node.Name}' could not finish the backup of store {store}, while others may have finished theirs. Each backup in '{directory}' is whole, "
                            + $"but together they may lack partitions that have moved. Back up again. {report.Failure.Message}",
                        report.Failure
                    );
            }
        }
    }

    /// <summary>Waits until the store has let go of its directory, so that the next try can take it.</summary>
    private async Task AbandonAsync(SiloAddress silo, BackupOrder order)
    {
        using var patience = new CancellationTokenSource(node.Settings.OwnerWaitTimeout);
        while (await AskAsync(silo, order, patience.Token).ConfigureAwait(false) is null)
        {
            patience.Token.ThrowIfCancellationRequested();
        }
    }

    private Task<BackupReport?> AskAsync(SiloAddress silo, BackupOrder order, CancellationToken cancellationToken) =>
        node.AskAsync(
            silo,
            () => node.Backups.AnswerAsync(order),
            service => service.Backup(node.Name, order),
            cancellationToken
        );

    private F2UnavailableException NotTaken(string reason) =>
        new($"F2 grain storage '{node.Name}' took no backup, because {reason}");
}
