using F2.Orleans.Cluster.Backups;
using F2.Orleans.Cluster.Handoff;
using F2.Orleans.Cluster.Listing;
using F2.Orleans.Cluster.Routing;
using F2.Orleans.Cluster.State;
using Orleans.Services;

namespace F2.Orleans.Cluster.Transport;

/// <summary>The calls between the stores of a cluster. Any may be lost, lose its reply, or arrive late or twice.</summary>
[Alias("f2.service")]
internal interface IStoreService : IGrainService
{
    /// <summary>Tells a silo of the caller's store, and returns its own, or null if it has none for this provider.</summary>
    [Alias("exchange")]
    Task<NodeStatus?> Exchange(string provider, NodeStatus caller);

    [Alias("execute")]
    Task<Outcome[]> Execute(string provider, Batch batch);

    /// <summary>Returns an outcome for each index of the query.</summary>
    [Alias("collect")]
    Task<Outcome[]> Collect(string provider, BatchQuery query);

    /// <summary>Returns whether the piece was taken.</summary>
    [Alias("upload")]
    Task<bool> Upload(string provider, ParcelPiece piece);

    /// <summary>Returns null if the parcel is not there.</summary>
    [Alias("download")]
    Task<ParcelPiece?> Download(string provider, PieceRequest request);

    /// <summary>Returns whether the step was taken, now or before.</summary>
    [Alias("receive")]
    Task<bool> Receive(string provider, HandoffStep step);

    [Alias("list")]
    Task<ListPage?> List(string provider, ListRequest request);

    [Alias("backup")]
    Task<BackupReport?> Backup(string provider, BackupOrder order);
}

/// <summary>All that the cluster code needs of Orleans, so that tests can put a faulty network in its place.</summary>
internal interface ITransport
{
    SiloAddress Self { get; }

    /// <summary>The other silos that are not known to be dead, those that are joining or stopping included.</summary>
    IReadOnlyCollection<SiloAddress> Others { get; }

    /// <summary>Whether a silo has joined. One that has not may be a leftover that nobody will ever declare dead.</summary>
    bool HasJoined(SiloAddress silo);

    bool IsDead(SiloAddress silo);

    IStoreService To(SiloAddress silo);
}
