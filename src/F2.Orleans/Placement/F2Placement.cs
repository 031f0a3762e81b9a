using Orleans.Metadata;
using Orleans.Providers;

namespace F2.Orleans.Placement;

/// <summary>
/// The strategy behind <see cref="F2PlacementAttribute"/>. Its type's name travels in grain manifests.
/// </summary>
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
