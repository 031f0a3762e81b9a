namespace F2.Orleans.Expiry;

/// <summary>
/// Says when a sweep is due. A sweep reads all of a silo's state, so it runs at once only if it frees about as much.
/// Less than that waits until the silo has rested long enough. With nothing expired, no sweep is ever due.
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

    /// <summary>Whether a sweep is due at once, by an upper bound on what has expired.</summary>
    public bool WouldFreeMuch(long expiredBytes) => expiredBytes >= Math.Max(_keptBytes / 2, LeastWorthwhileBytes);

    /// <summary>Whether a sweep that frees little may run, at a time in Unix milliseconds.</summary>
    public bool HasRested(long now) => now >= _restUntil;

    public void NoteSweep(SweepResult result, TimeSpan duration, long now)
    {
        _keptBytes = result.KeptBytes;
        _removedSinceFreeing += result.RemovedBytes;
        Rest(duration, now);
    }

    /// <summary>Starts the rest after a sweep that took this long.</summary>
    public void Rest(TimeSpan duration, long now) =>
        _restUntil = now + (long)(RestPerSweepTime * duration.TotalMilliseconds);

    public void NoteDiskFreed() => _removedSinceFreeing = 0;
}
