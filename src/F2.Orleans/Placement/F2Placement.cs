using F2.Orleans.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Metadata;
using Orleans.Providers;
using Orleans.Runtime.Placement;

namespace F2.Orleans.Placement;

/// <summary>The strategy behind <see cref="F2PlacementAttribute"/>. Its type's name travels in grain manifests.</summary>
[GenerateSerializer, Alias("f2.placement")]
internal sealed class F2Placement : PlacementStrategy
{
    private const string ProviderProperty = "f2-provider";

    [Id(0)]
    public string Provider { get; set; } = ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME;

    public override void Initialize(GrainProperties properties) =>
        Provider = properties.Properties.GetValueOrDefault(ProviderProperty, Provider);

    public override void PopulateGrainProperties(
        IServiceProvider services,
        Type grainClass,
        GrainType grainType,
        Dictionary<string, string> properties
    )
    {
        base.PopulateGrainProperties(services, grainClass, grainType, properties);
        properties[ProviderProperty] = Provider;
    }
}

internal sealed class F2PlacementDirector(IServiceProvider services) : IPlacementDirector
{
    public Task<SiloAddress> OnAddActivation(
        PlacementStrategy strategy,
        PlacementTarget target,
        IPlacementContext context
    )
    {
        var (provider, compatible) = (((F2Placement)strategy).Provider, context.GetCompatibleSilos(target));
        var storage = services.GetKeyedService<F2GrainStorage>(provider)
            ?? throw new OrleansConfigurationException(
                $"Grain type '{target.GrainIdentity.Type}' is placed by F2 grain storage '{provider}', which this silo does not have. Add it, or name another."
            );
        var owner = storage.NodeIfOpen?.SiloOf(GrainKey.PartitionOf(target.GrainIdentity));
        return Task.FromResult(
            IPlacementDirector.GetPlacementHint(target.RequestContextData, compatible)
                ?? (
                    owner is not null && compatible.Contains(owner)
                        ? owner
                        : compatible[Random.Shared.Next(compatible.Length)]
                )
        );
    }
}
