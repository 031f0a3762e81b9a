using F2.Orleans.Expiry;
using F2.Orleans.Messaging;
using F2.Orleans.Ownership;

namespace F2.Orleans.Nodes;

/// <summary>
/// One provider on one silo: its store, one kind of ownership, and the <see cref="ServingParts"/> on top of both.
/// Each kind of ownership has one implementation, which builds all of its parts.
/// </summary>
/// <remarks>The silo calls the last four methods in the order in which they stand here.</remarks>
internal interface INode : IGreetingCalls
{
    ILocalStore Local { get; }

    NodeSettings Settings { get; }

    IOwnership Ownership { get; }

    IDiagnosis Diagnosis { get; }

    IAdministration Administration { get; }

    IMoveInStatus MoveInStatus { get; }

    IExpiryHost Expiry { get; }

    ServingParts Parts { get; }

    /// <summary>Lists the states of the whole cluster, with those that have expired.</summary>
    IAsyncEnumerable<F2StoredState> ListAsync(GrainType? type, CancellationToken cancellationToken);

    /// <summary>Begins to serve. Other silos can be called by now, and this one has no grains yet.</summary>
    /// <exception cref="OrleansConfigurationException">It may not serve in this cluster.</exception>
    Task StartAsync();

    /// <summary>Says that this silo's grains are about to write for the last time.</summary>
    void BeginStopping();

    /// <summary>Serves other silos for a bounded time, now that this silo's own grains are gone.</summary>
    Task LingerAsync(CancellationToken cancellationToken);

    /// <summary>Stops serving, and releases the data directory. It may be called more than once.</summary>
    Task CloseAsync();
}
