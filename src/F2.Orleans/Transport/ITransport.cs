using F2.Orleans.Cluster.Transport;
using F2.Orleans.Messaging;

namespace F2.Orleans.Transport;

/// <summary>
/// All that the provider needs of Orleans' cluster, so that tests can put a faulty network in its place.
/// </summary>
internal interface ITransport : IMembership
{
    IStoreService To(SiloAddress silo);
}
