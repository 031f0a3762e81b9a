namespace F2.Orleans;

/// <summary>
/// One provider's options on one silo, and the times that follow from them. These times decide only when to ask again
/// or give up, never who owns what.
/// </summary>
/// <param name="Name">The provider's name.</param>
/// <param name="Location">The machine and the directory, for people to read.</param>
/// <param name="InitialSiloCount">See <see cref="F2GrainStorageOptions.InitialSiloCount"/>.</param>
/// <param name="OwnerWaitTimeout">See <see cref="F2GrainStorageOptions.OwnerWaitTimeout"/>.</param>
/// <param name="HandoffBytesPerSecond">See <see cref="F2GrainStorageOptions.HandoffBytesPerSecond"/>.</param>
internal sealed record NodeSettings(
    string Name,
    string Location,
    int InitialSiloCount,
    TimeSpan OwnerWaitTimeout,
    long HandoffBytesPerSecond
)
{
    /// <summary>How long a message to another silo may wait for its reply before it is sent again.</summary>
    public TimeSpan CallTimeout { get; init; } = CallTimeoutFor(OwnerWaitTimeout);

    /// <summary>The longest that a call for another silo's state takes: the wait for the silo, then a try.</summary>
    public TimeSpan LongestCall => OwnerWaitTimeout + (2 * CallTimeout);

    /// <summary>How often idle stores exchange their status, and how soon failed work is tried again.</summary>
    public TimeSpan Heartbeat { get; init; } = TimeSpan.FromSeconds(1);

    /// <summary>The size of the steps of a handoff.</summary>
    public int StepBytes { get; init; } = 512 << 10;

    /// <summary>The most memory for the keys that change while a handoff is copying.</summary>
    public long ChangedKeyBytes { get; init; } = 16 << 20;

    /// <summary>Orleans' <c>MaxMessageBodySize</c> on this silo.</summary>
    public int MaxMessageBytes { get; init; } = 100 << 20;

    /// <summary>Whether <see cref="F2GrainStorageOptions.MoveInFrom"/> is set on this silo.</summary>
    public bool MovesIn { get; init; }

    /// <summary>Whether this silo keeps reminders in the provider, or gives any state a time to live.</summary>
    public bool UsesRemindersOrExpiry { get; init; }

    public string ContentRoot { get; init; } = ".";

    /// <summary>The full path for one that a user gave, which may be relative to the content root.</summary>
    public string PathOf(string path) => Path.GetFullPath(path, Path.GetFullPath(ContentRoot));

    /// <summary>Leaves room for several tries within the wait for an owner.</summary>
    private static TimeSpan CallTimeoutFor(TimeSpan ownerWaitTimeout)
    {
        const int TriesPerWait = 8;
        const long Shortest = TimeSpan.TicksPerSecond;
        const long Longest = 30 * TimeSpan.TicksPerSecond;
        return TimeSpan.FromTicks(Math.Clamp(ownerWaitTimeout.Ticks / TriesPerWait, Shortest, Longest));
    }
}
