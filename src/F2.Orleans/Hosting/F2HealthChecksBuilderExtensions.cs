using System.Diagnostics.CodeAnalysis;
using F2.Orleans;
using F2.Orleans.Health;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Orleans.Providers;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Adds F2 grain storage to an application's health checks.</summary>
[SuppressMessage("ApiDesign", "RS0026", Justification = "A required status tells the two overloads apart.")]
public static class F2HealthChecksBuilderExtensions
{
    /// <summary>
    /// Adds the check <c>f2-NAME</c>. It is unhealthy while this silo's store is closed, refused, failed or out of
    /// disk, and degraded once it has met damage, while no silo serves some partitions, or while expiry doubts the clock.
    /// </summary>
    /// <param name="builder">The application's health checks.</param>
    /// <param name="providerName">The provider to check.</param>
    /// <param name="tags">Tags by which checks can be filtered.</param>
    public static IHealthChecksBuilder AddF2Check(
        this IHealthChecksBuilder builder,
        string providerName = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME,
        IEnumerable<string>? tags = null
    ) => builder.AddF2Check(HealthStatus.Unhealthy, providerName, tags);

    /// <summary>Adds the check <c>f2-NAME</c>, which reports another status where it would be unhealthy.</summary>
    /// <param name="builder">The application's health checks.</param>
    /// <param name="failureStatus">The status while this silo's store is closed, refused, failed or full.</param>
    /// <param name="providerName">The provider to check.</param>
    /// <param name="tags">Tags by which checks can be filtered.</param>
    public static IHealthChecksBuilder AddF2Check(
        this IHealthChecksBuilder builder,
        HealthStatus failureStatus,
        string providerName = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME,
        IEnumerable<string>? tags = null
    )
    {
        ArgumentNullException.ThrowIfNull(builder);
        ArgumentException.ThrowIfNullOrWhiteSpace(providerName);
        return builder.Add(new HealthCheckRegistration($"f2-{providerName}", CreateCheck, failureStatus, tags));

        IHealthCheck CreateCheck(IServiceProvider services)
        {
            var storage = services.GetKeyedService<F2GrainStorage>(providerName);
            return new NodeHealthCheck(providerName, storage?.NodeIfOpen, storage?.ExpiryFault);
        }
    }
}
