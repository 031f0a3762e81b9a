using F2.Storage.Memory;

namespace F2.Storage.Durability;

/// <summary>
/// Issues rising versions, and none at or above the ceiling in the durable manifest. The next run starts above that
/// ceiling, so a version is never issued twice, even one whose write a crash has lost.
/// </summary>
internal sealed class VersionClock
{
    // Twenty minutes of writes at fifty million a second, and 2^27 runs of the store before the range is spent.
    private const long Lease = 1L << 36;

    // A clock that is set beyond the year 2179 counts as that. Versions from other stores may be somewhat higher.
    // Above those there is room for millions of runs, so a ceiling does not overflow.
    private const long MaxTimeMs = (6L << 60) >> TimeShift;
    private const long MaxForeignVersion = 7L << 60;
    private const int TimeShift = 20;

    private PaddedLong _last;

    // A little behind the last version. Every write checks the lease, and would otherwise fetch that word from another
    // core twice.
    private long _recent;
    private long _ceiling;
    private long _floor;

    /// <param name="ceiling">The manifest's ceiling.</param>
    public VersionClock(long ceiling)
    {
        // A copy of the directory has the same ceiling. The time and the random step keep its versions apart from the
        // original's.
        _last.Value = NotBeforeNow(ceiling) + Random.Shared.NextInt64(Lease / 16);
        (_recent, _ceiling) = (_last.Value, ceiling);
    }

    public long Last => Volatile.Read(ref _last.Value);

    /// <summary>The ceiling for the next manifest.</summary>
    public long NextCeiling => Math.Max(Last, Volatile.Read(ref _floor)) + Lease;

    public bool NeedsLease => Volatile.Read(ref _ceiling) - Volatile.Read(ref _recent) < Lease / 2;

    /// <summary>
    /// Whether writes must wait for a new lease. The margin covers those that are already past this check.
    /// </summary>
    public bool IsExhausted => Volatile.Read(ref _ceiling) - Volatile.Read(ref _recent) < Lease / 4;

    /// <summary>
    /// The ceiling for a store that starts again from an earlier state. The original went on issuing versions, but it
    /// takes thousands of restarts within days to get this far ahead of the time. The random part keeps two such stores
    /// apart.
    /// </summary>
    public static long CeilingForCopy(long ceiling)
    {
        ThrowIfTooHigh(ceiling);
        return NotBeforeNow(ceiling) + Random.Shared.NextInt64(4096 * Lease, 8192 * Lease);
    }

    public long Next()
    {
        var version = Interlocked.Increment(ref _last.Value);
        if (version % 4096 == 0)
        {
            Volatile.Write(ref _recent, version);
        }

        return version;
    }

    /// <summary>
    /// Makes all later versions higher than one from another store. Returns false if that takes a higher ceiling first,
    /// which the next checkpoint then gives.
    /// </summary>
    public bool TryRaiseTo(long floor)
    {
        ThrowIfTooHigh(floor);
        for (var known = Volatile.Read(ref _floor); known < floor; known = Volatile.Read(ref _floor))
        {
            Interlocked.CompareExchange(ref _floor, floor, known);
        }

        if (Volatile.Read(ref _ceiling) - floor < Lease / 2)
        {
            return false;
        }

        // Without the random step, the two stores would count through the same numbers from here on.
        for (var last = Last; last < floor; last = Last)
        {
            Interlocked.CompareExchange(ref _last.Value, floor + Random.Shared.NextInt64(Lease / 16), last);
        }

        Volatile.Write(ref _recent, Last);
        return true;
    }

    /// <summary>Takes note of a ceiling that is now durable.</summary>
    public void Extend(long ceiling) => Volatile.Write(ref _ceiling, ceiling);

    private static long NotBeforeNow(long version) =>
        Math.Max(version, Math.Clamp(DateTimeOffset.UtcNow.ToUnixTimeMilliseconds(), 0, MaxTimeMs) << TimeShift);

    private static void ThrowIfTooHigh(long version)
    {
        if (version > MaxForeignVersion)
        {
            throw new F2StorageException(
                F2StorageError.UnsupportedFormat,
                $"The version {version} leaves too few above it: a store takes none over {MaxForeignVersion}. "
                    + "Import the state without its ETags, so that it gets new ones."
            );
        }
    }
}
