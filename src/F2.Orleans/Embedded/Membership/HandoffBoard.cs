namespace F2.Orleans.Embedded.Membership;

/// <summary>What a store tells the others of the handoffs that it sends. One task at a time writes it.</summary>
/// <param name="firstAttempt">A number above every attempt of an earlier run of this directory.</param>
internal sealed class HandoffBoard(long firstAttempt)
{
    private long _firstOpenAttempt = firstAttempt;
    private volatile Dictionary<int, Guid> _transfers = [];

    /// <summary>The number of the attempt that is under way, or else of the next.</summary>
    public long FirstOpenAttempt => Volatile.Read(ref _firstOpenAttempt);

    /// <summary>The target of each partition that is being sent.</summary>
    public Dictionary<int, Guid> Transfers
    {
        get => _transfers;
        set => _transfers = value;
    }

    /// <summary>
    /// Set when a scan meets damage. A copy would pass off a damaged key as absent, so none is tried again in this run.
    /// </summary>
    public string? Damage { get; set; }

    /// <summary>The attempt's outcome must be in the store's map by now.</summary>
    public void EndAttempt()
    {
        _transfers = [];
        Interlocked.Increment(ref _firstOpenAttempt);
    }
}
