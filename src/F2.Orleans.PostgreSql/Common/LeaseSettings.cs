namespace F2.Orleans.PostgreSql.Common;

/// <summary>The length of a lease, and the times that follow from it.</summary>
/// <param name="Lease">How long a session must be seen to stand still before it is fenced.</param>
internal sealed record LeaseSettings(TimeSpan Lease)
{
    private static readonly TimeSpan LeastStatementTimeout = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan UsualFoldInterval = TimeSpan.FromSeconds(2);

    /// <summary>How long an owner serves after it sent a renewal. The rest is for clocks that drift apart.</summary>
    public TimeSpan ServingTime => Lease * 0.8;

    /// <summary>How often an idle session renews its lease.</summary>
    public TimeSpan Heartbeat => Lease / 10;

    /// <summary>How often a silo reads who owns what, and greets the others, when nobody waits for that.</summary>
    public TimeSpan PollInterval => Lease / 20;

    /// <summary>A silo that has not reached the database for this long cannot tell whether others could.</summary>
    public TimeSpan MaxBlindTime => Lease / 3;

    /// <summary>Leaves time to give up a dead connection and renew on another, before the lease ends.</summary>
    public TimeSpan StatementTimeout => Lease / 3 > LeastStatementTimeout ? Lease / 3 : LeastStatementTimeout;

    /// <summary>How far the rows are behind. A key that changes more often than this is folded only once.</summary>
    public TimeSpan FoldInterval => Lease / 5 < UsualFoldInterval ? Lease / 5 : UsualFoldInterval;
}
