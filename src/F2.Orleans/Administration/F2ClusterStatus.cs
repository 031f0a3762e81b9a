namespace F2.Orleans;

/// <summary>A store's place in its dataset. A store only ever moves down this list.</summary>
public enum F2StoreState
{
    /// <summary>It has its share of the partitions, or is getting it.</summary>
    Active,

    /// <summary>It is handing its partitions to the others.</summary>
    Draining,

    /// <summary>It has no partitions and takes none. Its silo and directory can be removed.</summary>
    Drained,

    /// <summary>It was declared lost, and is refused if it returns.</summary>
    Lost,
}

/// <summary>Where a provider's state is, as one silo knows it.</summary>
public sealed class F2ClusterStatus
{
    internal F2ClusterStatus() { }

    /// <summary>
    /// The identity of the data that the stores share, or null while silos wait for
    /// <see cref="F2GrainStorageOptions.InitialSiloCount"/>.
    /// </summary>
    public Guid? DatasetId { get; internal init; }

    /// <summary>Every store that has joined the dataset.</summary>
    public IReadOnlyList<F2StoreStatus> Stores { get; internal init; } = [];

    /// <summary>The partitions, in order.</summary>
    public IReadOnlyList<F2PartitionStatus> Partitions { get; internal init; } = [];

    /// <summary>
    /// Whether every partition is served by the store where it belongs, so that nothing is missing or left to move.
    /// </summary>
    public bool IsBalanced { get; internal init; }
}

/// <summary>One store: a data directory, whichever silo runs on it.</summary>
public sealed class F2StoreStatus
{
    internal F2StoreStatus() { }

    /// <summary>The identity that the directory carries.</summary>
    public Guid Id { get; internal init; }

    /// <summary>The machine and the path that the directory had when it joined.</summary>
    public string Location { get; internal init; } = "";

    /// <summary>Its place in the dataset.</summary>
    public F2StoreState State { get; internal init; }

    /// <summary>The silo that runs on it, or null if it is away.</summary>
    public SiloAddress? Silo { get; internal init; }
}

/// <summary>One partition of the grains.</summary>
public sealed class F2PartitionStatus
{
    internal F2PartitionStatus() { }

    /// <summary>Its number.</summary>
    public int Number { get; internal init; }

    /// <summary>The store that has its state.</summary>
    public Guid Owner { get; internal init; }

    /// <summary>The store to which it is being copied, if any.</summary>
    public Guid? MovingTo { get; internal init; }
}
