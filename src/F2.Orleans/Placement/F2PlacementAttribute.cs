using F2.Orleans.Placement;
using Orleans.Placement;
using Orleans.Providers;

namespace F2.Orleans;

/// <summary>
/// Activates a grain on the silo that has its state, so that its storage calls stay in the process.
/// A placement hint comes first, and while that silo is away any other is taken.
/// </summary>
/// <param name="providerName">The F2 provider whose partitions to follow.</param>
[AttributeUsage(AttributeTargets.Class, AllowMultiple = false)]
public sealed class F2PlacementAttribute(string providerName = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME)
    : PlacementAttribute(new F2Placement { Provider = providerName })
{
    /// <summary>The F2 provider whose partitions to follow.</summary>
    public string ProviderName { get; } = providerName;
}
