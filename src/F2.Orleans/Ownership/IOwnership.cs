using F2.Orleans.Messaging;

namespace F2.Orleans.Ownership;

/// <summary>
/// Decides which silo has each partition. Routing, batching, placement and listing know nothing more of that than
/// this: who owns a partition, whether this silo may serve it now, and when either has changed.
/// </summary>
/// <remarks>
/// At most one silo at a time may get an epoch from <see cref="ServedEpoch"/> for a partition, and that silo must have
/// all of its acknowledged writes. The owner that <see cref="OwnerOf"/> names is only a hint: a wrong one costs a
/// retry. But its <see cref="SiloInfo"/> must be true of that silo, because it sets the deadlines of changes.
/// "Add a mode" in CONTRIBUTING.md lists all that an implementation must do.
/// </remarks>
internal interface IOwnership
{
    /// <summary>Raised when a silo is gone, so that what is kept for calls to it can be dropped.</summary>
    event Action<SiloAddress>? SiloLeft;

    /// <summary>Whether this silo may take part in calls at all, for its own partitions or for another's.</summary>
    bool IsServing { get; }

    /// <summary>Whether this silo has stopped for good.</summary>
    bool IsClosed { get; }

    /// <summary>Completes at the next change. Take it before looking at anything, and no change is missed.</summary>
    Task NextChange { get; }

    /// <summary>The silo that has a partition, which may be this one, or null if none is known to be up.</summary>
    PartitionOwner? OwnerOf(int partition);

    /// <summary>
    /// The epoch at which this silo may serve a partition at this moment, or null if it may not. Every call asks,
    /// so this must not block or allocate. A partition that leaves and comes back has another epoch.
    /// </summary>
    long? ServedEpoch(int partition);

    /// <summary>Looks for news, and waits for a change or for a moment, whichever comes first.</summary>
    /// <param name="next">What <see cref="NextChange"/> was before the caller last looked.</param>
    /// <param name="cancellationToken">Ends the wait.</param>
    Task WaitForChangeAsync(Task next, CancellationToken cancellationToken);

    /// <summary>Throws if this silo will never serve again, so that nobody waits for it.</summary>
    void ThrowIfStopped();

    /// <summary>Says that a call to an owner has failed, so that it is not named again until it answers.</summary>
    void ReportFailure(SiloAddress silo, Exception exception);
}

/// <param name="Silo">Where to send the partition's calls.</param>
/// <param name="Epoch">The epoch at which that silo is thought to serve it.</param>
internal readonly record struct PartitionOwner(SiloInfo Silo, long Epoch);
