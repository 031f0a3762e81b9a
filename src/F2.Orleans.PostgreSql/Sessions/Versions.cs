namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>Issues rising versions for all partitions of a session.</summary>
internal sealed class Versions
{
    // A restore takes the highest version back, and a clock can be set back too. Even then, two sessions that start
    // from the same floor are most unlikely to give one key the same version.
    private const long MaxRandomStep = 1L << 32;

    private long _last;

    public long Last => Volatile.Read(ref _last);

    public long Next() => Interlocked.Increment(ref _last);

    /// <summary>Makes all later versions higher than a floor. One caller at a time.</summary>
    public void RaiseAbove(long floor)
    {
        var last = Last;
        if (last < floor)
        {
            Interlocked.Add(ref _last, floor - last + Random.Shared.NextInt64(MaxRandomStep));
        }
    }
}
