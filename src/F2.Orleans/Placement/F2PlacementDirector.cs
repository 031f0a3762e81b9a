using F2.Orleans.Records;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Runtime.Placement;

namespace F2.Orleans.Placement;

/// <summary>Activates a grain on the silo that owns its state, unless a placement hint names another.</summary>
internal sealed class F2PlacementDirector(IServiceProvider services) : IPlacementDirector
{
    public Task<SiloAddress> OnAddActivation(
        PlacementStrategy strategy,
        PlacementTarget target,
        IPlacementContext context
    )
    {
        var compatible = context.GetCompatibleSilos(target);
        var owner = OwnerOf(target.GrainIdentity, ((F2Placement)strategy).Provider);
        if (IPlacementDirector.GetPlacementHint(target.RequestContextData, compatible) is { } hinted)
        {
            return Task.FromResult(hinted);
        }

        if (owner is not null && compatible.Contains(owner))
        {
            return Task.FromResult(owner);
        }

        return Task.FromResult(compatible[Random.Shared.Next(compatible.Length)]);
    }

    private SiloAddress? OwnerOf(GrainId grain, string provider)
    {
        var storage = services.GetKeyedService<F2GrainStorage>(provider);
        if (storage is null)
        {
            throw new OrleansConfigurationException(
                $"Grain type '{grain.Type}' is placed by F2 grain storage '{provider}', which this silo does not have. "
                    + "Add it, or name another."
            );
        }

        var owner = storage.NodeIfOpen?.Ownership.OwnerOf(GrainKey.PartitionOf(grain));
        return owner?.Silo.Address;
    }
}
