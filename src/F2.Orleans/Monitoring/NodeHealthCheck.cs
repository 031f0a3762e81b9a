using F2.Orleans.Cluster;
using F2.Orleans.Cluster.State;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace F2.Orleans.Monitoring;

/// <summary>Unhealthy is for what is wrong with this silo as a whole. What costs only some grains is degraded, so that one silo's absence does not get the others restarted.</summary>
internal sealed class NodeHealthCheck(string name, Node? node) : IHealthCheck
{
    public async Task<HealthCheckResult> CheckHealthAsync(
        HealthCheckContext context,
        CancellationToken cancellationToken = default
    )
    {
        var failureStatus = context.Registration?.FailureStatus ?? HealthStatus.Unhealthy;
        if (node is null or { IsServing: false })
        {
            return new HealthCheckResult(
                failureStatus,
                node?.Refusal is { } refusal
                    ? $"F2 grain storage '{name}' serves no state, because {refusal}"
                    : $"F2 grain storage '{name}' is not open: its silo has not started, has stopped, or has no F2 provider of that name."
            );
        }

        var engine = node.Store.Engine;
        if (
            (
                engine.Disk.Failure
                ?? await engine.Space.CheckAsync().WaitAsync(cancellationToken).ConfigureAwait(false)
            ) is
            { } failure
        )
        {
            return new HealthCheckResult(failureStatus, failure.Message, failure);
        }

        List<string> faults = engine.Disk.LastDamage is { } damage ? [damage] : [];
        faults.AddRange(DescribeUnserved(node));
        return faults.Count == 0 ? HealthCheckResult.Healthy() : HealthCheckResult.Degraded(string.Join(' ', faults));
    }

    private static IEnumerable<string> DescribeUnserved(Node node)
    {
        if (node.Keeper.State.Map is not { } map)
        {
            yield return $"There is no dataset yet. {node.Diagnosis.OfMissingDataset()}";
            yield break;
        }

        if (Histories.Describe(map, _ => true) is { } conflict)
        {
            yield return conflict;
        }

        var unserved = node.UnservedPartitions().Where(partition => !map.IsContested(partition));
        foreach (var (store, count) in unserved.CountBy(partition => map.Partitions[partition].Owner))
        {
            yield return $"{count} partitions are not served by {map.Describe(store)}. {node.Diagnosis.OfStore(map, store)}";
        }
    }
}
