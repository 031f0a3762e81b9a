using F2.Orleans.Messaging;

namespace F2.Orleans.Embedded.State;

internal enum Phase
{
    /// <summary>It may yet be refused, so nobody acts on what it says.</summary>
    Starting,
    Running,

    /// <summary>Its grains are deactivating, and may still write.</summary>
    Stopping,

    /// <summary>Its grains are gone. It serves those of peers that are still stopping.</summary>
    Lingering,
}

/// <summary>What one silo says of its store.</summary>
/// <param name="Silo">Its address in this run.</param>
/// <param name="StoreId">Its directory's identity.</param>
/// <param name="Location">Its machine and directory.</param>
/// <param name="Phase">How far its silo is.</param>
/// <param name="FirstOpenAttempt">
/// Its handoffs below this number were over before <paramref name="Map"/> was read.
/// </param>
/// <param name="Map">The map on its disk.</param>
/// <param name="Owned">The partitions that it answers for.</param>
/// <param name="Transfers">The targets of the partitions that it is sending.</param>
/// <param name="Damage">The damage or loss that keeps it from sending all, if there is any.</param>
/// <param name="MovesIn">Whether it asks an old provider for what F2 has never seen.</param>
/// <param name="Protocol">
/// What its release understands. It is 0 for one that sends none of the members from here on.
/// </param>
/// <param name="Clock">Its <see cref="SiloClock"/> when it said this.</param>
/// <param name="Incarnation">Its directory's.</param>
/// <param name="IsRestoring">Whether it was restored, and still waits behind its <see cref="RestoreFence"/>.</param>
/// <param name="MaxMessageBytes">The largest message that its silo sends or takes.</param>
[GenerateSerializer, Immutable, Alias("f2.status")]
internal sealed record NodeStatus(
    SiloAddress Silo,
    Guid StoreId,
    string Location,
    Phase Phase,
    long FirstOpenAttempt,
    ClusterMap? Map,
    bool[] Owned,
    Dictionary<int, Guid> Transfers,
    string? Damage,
    bool MovesIn,
    int Protocol = 0,
    long Clock = 0,
    long Incarnation = 0,
    bool IsRestoring = false,
    int MaxMessageBytes = 0
);
