namespace F2.Orleans.Expiry;

/// <summary>
/// Says when a sweep is due. A sweep reads all of a silo's state, so it runs at once only if it may free half as much.
/// Otherwise it waits until the silo has rested, and until a deadline has passed. Times are in Unix milliseconds.
/// </summary>
internal sealed class SweepPolicy
{
    // Sweeps that free little take at most a hundredth of the time.
    private const int RestPerSweepTime = 100;
    private const long LeastWorthwhileBytes = 1 << 20;

    private long _keptBytes;
    private long _restUntil;
    private long _removedSinceFreeing;

    /// <summary>Whether sweeps have removed more than is left, so that a full compaction is worth its copying.</summary>
    public bool IsDiskWorthFreeing => _removedSinceFreeing >= Math.Max(_keptBytes, LeastWorthwhileBytes);

    /// <param name="expiredBytes">An upper bound on what has expired, in the partitions that have been swept.</param>
    /// <param name="hasUnknownPartitions">Whether there are others, whose deadlines only a sweep can tell.</param>
    /// <param name="now">The time.</param>
    public bool IsSweepDue(long expiredBytes, bool hasUnknownPartitions, long now)
    {
        var mayFreeMuch = expiredBytes >= Math.Max(_keptBytes / 2, LeastWorthwhileBytes);
        var mayFreeAny = expiredBytes > 0 || hasUnknownPartitions;
        return mayFreeMuch || (mayFreeAny && now >= _restUntil);
    }

    public void NoteSweep(SweepResult result)
    {
        _keptBytes = result.KeptBytes;
        _removedSinceFreeing += result.RemovedBytes;
    }

    /// <summary>Starts the rest after a sweep that took this long.</summary>
    public void Rest(TimeSpan duration, long now) =>
        _restUntil = now + (long)(RestPerSweepTime * duration.TotalMilliseconds);

    public void NoteDiskFreed() => _removedSinceFreeing = 0;
}
