using F2.Orleans.Partitions;

namespace F2.Orleans.Expiry;

/// <summary>
/// Keeps writers from outrunning the sweeps. Once a sweep has found much to remove, they may add half as much as it
/// scans. So each such sweep leaves less to the next, and a stream of expiring states takes bounded space.
/// </summary>
internal sealed class SweepPace(DeadlineTally deadlines)
{
    // A light load should not notice a sweep at all.
    private const long FreeBytes = 8 << 20;

    // How often one write is paused at most, so that a sweep that is stuck does not stop the writers.
    private const int MaxPauses = 10;

    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(20);

    // Only the one sweep that runs changes these.
    private long _allowedBytes;
    private long _expiredBytes;

    public bool AreWritersAhead => HasFoundMuch && deadlines.WrittenBytes > Volatile.Read(ref _allowedBytes);

    private bool HasFoundMuch => Volatile.Read(ref _expiredBytes) > FreeBytes;

    /// <summary>Call it before a write with a deadline.</summary>
    public async ValueTask WaitAsync(CancellationToken cancellationToken)
    {
        for (var pauses = 0; pauses < MaxPauses && AreWritersAhead; pauses++)
        {
            await Task.Delay(Pause, cancellationToken).ConfigureAwait(false);
        }
    }

    public void NoteScanned(int bytes, bool isExpired)
    {
        // What was written before the sweep had found much is not held against the writers.
        var allowedBytes = HasFoundMuch ? _allowedBytes + (bytes / 2) : deadlines.WrittenBytes + FreeBytes;
        Volatile.Write(ref _allowedBytes, allowedBytes);
        if (isExpired)
        {
            Volatile.Write(ref _expiredBytes, _expiredBytes + bytes);
        }
    }

    public void EndSweep() => Volatile.Write(ref _expiredBytes, 0);
}
