using F2.Orleans.Nodes;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace F2.Orleans.Health;

/// <summary>
/// Unhealthy is for what is wrong with this silo as a whole. What costs only some grains is degraded, so that one
/// silo's absence does not get the others restarted.
/// </summary>
internal sealed class NodeHealthCheck(string name, INode? node, string? expiryFault = null) : IHealthCheck
{
    public async Task<HealthCheckResult> CheckHealthAsync(
        HealthCheckContext context,
        CancellationToken cancellationToken = default
    )
    {
        var failureStatus = context.Registration?.FailureStatus ?? HealthStatus.Unhealthy;
        if (node is null || !node.Ownership.IsServing)
        {
            return new HealthCheckResult(failureStatus, WhyNotServing());
        }

        var failure = await node.Local.FindWriteFailureAsync().WaitAsync(cancellationToken).ConfigureAwait(false);
        if (failure is not null)
        {
            return new HealthCheckResult(failureStatus, failure.Message, failure);
        }

        string?[] ownFaults = [node.Local.Fault, expiryFault];
        List<string> faults = [.. ownFaults.OfType<string>(), .. node.Diagnosis.DescribeOutages()];
        return faults.Count == 0 ? HealthCheckResult.Healthy() : HealthCheckResult.Degraded(string.Join(' ', faults));
    }

    private string WhyNotServing()
    {
        if (node?.Diagnosis.Refusal is { } refusal)
        {
            return $"F2 grain storage '{name}' serves no state, because {refusal}";
        }

        return $"F2 grain storage '{name}' is not open: its silo has not started, has stopped, "
            + "or has no F2 provider of that name.";
    }
}
