using Microsoft.Extensions.DependencyInjection;
using Orleans.Runtime.Services;

namespace F2.Orleans.Cluster.Transport;

/// <summary>Orleans' own membership and messaging. Calls go by silo address, because Orleans' ring has nothing to do with partitions.</summary>
internal sealed class OrleansTransport(IServiceProvider services)
    : GrainServiceClient<IStoreService>(services),
        ITransport
{
    private readonly IClusterMembershipService _membership = services.GetRequiredService<IClusterMembershipService>();

    public SiloAddress Self { get; } = services.GetRequiredService<ILocalSiloDetails>().SiloAddress;

    public IReadOnlyCollection<SiloAddress> Others =>
        [
            .. _membership
                .CurrentSnapshot.Members.Values.Where(member =>
                    member.Status != SiloStatus.Dead && !member.SiloAddress.Endpoint.Equals(Self.Endpoint)
                )
                .Select(member => member.SiloAddress),
        ];

    public bool HasJoined(SiloAddress silo) =>
        _membership.CurrentSnapshot.GetSiloStatus(silo) is not (SiloStatus.Joining or SiloStatus.Dead);

    public bool IsDead(SiloAddress silo) => _membership.CurrentSnapshot.GetSiloStatus(silo) == SiloStatus.Dead;

    public IStoreService To(SiloAddress silo) => new ContextFreeCalls(GetGrainService(silo));
}
