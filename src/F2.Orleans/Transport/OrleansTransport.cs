using F2.Orleans.Cluster.Transport;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Runtime.Services;

namespace F2.Orleans.Transport;

/// <summary>
/// Orleans' own membership and messaging. Calls go by silo address, because Orleans' ring has nothing to do with
/// partitions.
/// </summary>
internal sealed class OrleansTransport(IServiceProvider services)
    : GrainServiceClient<IStoreService>(services),
        ITransport
{
    private readonly IClusterMembershipService _membership = services.GetRequiredService<IClusterMembershipService>();

    public SiloAddress Self { get; } = services.GetRequiredService<ILocalSiloDetails>().SiloAddress;

    public IReadOnlyCollection<SiloAddress> Others =>
        [.. _membership.CurrentSnapshot.Members.Values.Where(IsOther).Select(member => member.SiloAddress)];

    public bool HasJoined(SiloAddress silo) => StatusOf(silo) is not (SiloStatus.Joining or SiloStatus.Dead);

    public bool IsDead(SiloAddress silo) => StatusOf(silo) == SiloStatus.Dead;

    public IStoreService To(SiloAddress silo) => GetGrainService(silo);

    private SiloStatus StatusOf(SiloAddress silo) => _membership.CurrentSnapshot.GetSiloStatus(silo);

    /// <summary>An entry with this silo's own endpoint is this silo, or an earlier run of it.</summary>
    private bool IsOther(ClusterMember member) =>
        member.Status != SiloStatus.Dead && !member.SiloAddress.Endpoint.Equals(Self.Endpoint);
}
