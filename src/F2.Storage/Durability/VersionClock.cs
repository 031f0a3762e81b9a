using F2.Storage.Memory;

namespace F2.Storage.Durability;

/// <summary>
/// Issues rising versions, and none at or above the ceiling in the durable manifest. The next run starts above that
/// ceiling, so a version is never issued twice, even one whose write a crash has lost.
/// </summary>
internal sealed class VersionClock
{
    // How many versions a checkpoint allows ahead: twenty minutes of writes at fifty million a second, and 2^27 runs of
    // the store before all versions are spent.
    private const long RangeSize = 1L << 36;

    // A checkpoint is due when half of the range is left, and writers wait for it when a quarter is left.
    private const long RenewalMargin = RangeSize / 2;
    private const long ExhaustionMargin = RangeSize / 4;

    // The largest random step, which leaves most of the range for writes.
    private const long MaxRandomStep = RangeSize / 16;

    // A copy starts this far ahead. Each run of the original uses up about one range.
    private const long MinLeadOfCopy = 4096 * RangeSize;
    private const long MaxLeadOfCopy = 8192 * RangeSize;

    // How many versions _recent may lag behind.
    private const int RecentInterval = 4096;

    // A clock that is set beyond the year 2179 counts as that. Versions from other stores may be somewhat higher.
    // Above those there is room for millions of runs, so a ceiling does not overflow.
    private const long MaxTimeMs = (6L << 60) >> TimeShift;
    private const long MaxForeignVersion = 7L << 60;

    // A run starts no lower than the Unix time in milliseconds, shifted left by this many bits.
    private const int TimeShift = 20;

    private PaddedLong _last;

    // A little behind the last version. Every write checks the range, and reading _last for that would fetch its cache
    // line from another core a second time.
    private long _recent;
    private long _ceiling;

    // The highest version of another store that this one has been asked to exceed.
    private long _floor;

    /// <param name="ceiling">The manifest's ceiling.</param>
    public VersionClock(long ceiling)
    {
        // A copy of the directory has the same ceiling. The time and the random step keep its versions apart from the
        // original's.
        _last.Value = NotBeforeNow(ceiling) + Random.Shared.NextInt64(MaxRandomStep);
        _recent = _last.Value;
        _ceiling = ceiling;
    }

    public long Last => Volatile.Read(ref _last.Value);

    /// <summary>The ceiling for the next manifest.</summary>
    public long NextCeiling => Math.Max(Last, Volatile.Read(ref _floor)) + RangeSize;

    public bool NeedsNewRange => VersionsLeft < RenewalMargin;

    /// <summary>
    /// Whether writes must wait for a new range. The margin covers those that are already past this check.
    /// </summary>
    public bool IsExhausted => VersionsLeft < ExhaustionMargin;

    private long VersionsLeft => Volatile.Read(ref _ceiling) - Volatile.Read(ref _recent);

    /// <summary>
    /// The ceiling for a store that starts again from an earlier state. The original went on issuing versions, but it
    /// takes thousands of restarts within days to get this far ahead of the time. The random part keeps two such stores
    /// apart.
    /// </summary>
    public static long CeilingForCopy(long ceiling)
    {
        ThrowIfTooHigh(ceiling);
        return NotBeforeNow(ceiling) + Random.Shared.NextInt64(MinLeadOfCopy, MaxLeadOfCopy);
    }

    public long Next()
    {
        var version = Interlocked.Increment(ref _last.Value);
        if (version % RecentInterval == 0)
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
        var known = Volatile.Read(ref _floor);
        while (known < floor)
        {
            Interlocked.CompareExchange(ref _floor, floor, known);
            known = Volatile.Read(ref _floor);
        }

        if (Volatile.Read(ref _ceiling) - floor < RenewalMargin)
        {
            return false;
        }

        // Without the random step, the two stores would count through the same numbers from here on.
        var last = Last;
        while (last < floor)
        {
            Interlocked.CompareExchange(ref _last.Value, floor + Random.Shared.NextInt64(MaxRandomStep), last);
            last = Last;
        }

        Volatile.Write(ref _recent, Last);
        return true;
    }

    /// <summary>Takes note of a ceiling that is now durable.</summary>
    public void Extend(long ceiling) => Volatile.Write(ref _ceiling, ceiling);

    private static long NotBeforeNow(long version)
    {
        var nowMs = Math.Clamp(DateTimeOffset.UtcNow.ToUnixTimeMilliseconds(), 0, MaxTimeMs);
        return Math.Max(version, nowMs << TimeShift);
    }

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
