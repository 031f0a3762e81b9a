using F2.Storage.Runtime;

namespace F2.Storage.Durability;

/// <summary>
/// Issues rising versions, and none at or above the ceiling in the durable manifest. The next run starts above that ceiling,
/// so a version is never issued twice, even one whose write a crash has lost.
/// </summary>
internal sealed class VersionClock
{
    // Twenty minutes of writes at fifty million a second, and 2^27 runs of the store before the range is spent.
    private const long Lease = 1L << 36;

    private PaddedLong _last;
    private long _ceiling;

    /// <param name="ceiling">The manifest's ceiling.</param>
    public VersionClock(long ceiling)
    {
        // A copy of the directory has the same ceiling. The time and the random step keep its versions apart from the original's.
        _last.Value = Math.Max(ceiling, DateTimeOffset.UtcNow.ToUnixTimeMilliseconds() << 20) + Random.Shared.NextInt64(Lease / 16);
        _ceiling = ceiling;
    }

    public long Last => Volatile.Read(ref _last.Value);

    /// <summary>The ceiling for the next manifest.</summary>
    public long NextCeiling => Last + Lease;

    public bool NeedsLease => Volatile.Read(ref _ceiling) - Last < Lease / 2;

    /// <summary>Whether writes must wait for a new lease. The margin covers those that are already past this check.</summary>
    public bool IsExhausted => Volatile.Read(ref _ceiling) - Last < Lease / 4;

    public long Next() => Interlocked.Increment(ref _last.Value);

    /// <summary>Takes note of a ceiling that is now durable.</summary>
    public void Extend(long ceiling) => Volatile.Write(ref _ceiling, ceiling);
}
