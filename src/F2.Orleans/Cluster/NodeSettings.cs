namespace F2.Orleans.Cluster;

/// <summary>A node's options, and the times that follow from them. Times decide only when to ask again or give up, never who owns what.</summary>
internal sealed record NodeSettings(
    string Name,
    string Location,
    int InitialSiloCount,
    TimeSpan OwnerWaitTimeout,
    long HandoffBytesPerSecond
)
{
    /// <summary>How long a call to another silo may take before it is tried again.</summary>
    public TimeSpan CallTimeout { get; init; } =
        TimeSpan.FromTicks(
            Math.Clamp(OwnerWaitTimeout.Ticks / 8, TimeSpan.TicksPerSecond, 30 * TimeSpan.TicksPerSecond)
        );

    /// <summary>The longest that a storage call takes when another silo has its state: the wait for that silo, and a last try.</summary>
    public TimeSpan LongestCall => OwnerWaitTimeout + (2 * CallTimeout);

    /// <summary>How often stores exchange their status when nothing asks for it sooner, and how soon failed work is tried again.</summary>
    public TimeSpan Heartbeat { get; init; } = TimeSpan.FromSeconds(1);

    /// <summary>The size of the steps of a handoff.</summary>
    public int StepBytes { get; init; } = 512 << 10;

    /// <summary>The most memory for the keys that change while a handoff is copying.</summary>
    public long ChangedKeyBytes { get; init; } = 16 << 20;

    /// <summary>Orleans' <c>MaxMessageBodySize</c> on this silo.</summary>
    public int MaxMessageBytes { get; init; } = 100 << 20;

    public bool MovesIn { get; init; }

    public string ContentRoot { get; init; } = ".";

    public string PathOf(string path) => Path.GetFullPath(path, Path.GetFullPath(ContentRoot));
}
