using F2.Orleans.Partitions;

namespace F2.Orleans.Expiry;

/// <summary>
/// Keeps writers from outrunning the sweeps. While a sweep has much to remove, they may add half as much as it has
/// scanned. So each such sweep leaves less to the next, and a stream of expiring states takes bounded space.
/// </summary>
internal sealed class SweepPace(DeadlineTally deadlines)
{
    // A sweep takes a moment to find its first record, and a light load should not notice it at all.
    private const long FreeBytes = 16 << 20;

    // How often one write is paused at most, so that a sweep that is stuck does not stop the writers.
    private const int MaxPauses = 10;

    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(20);

    // The highest count of written bytes at which writers go on.
    private long _allowedBytes = long.MaxValue;

    private bool AreWritersAhead => deadlines.WrittenBytes > Volatile.Read(ref _allowedBytes);

    /// <summary>Call it before a write with a deadline.</summary>
    public async ValueTask WaitAsync(CancellationToken cancellationToken)
    {
        for (var pauses = 0; pauses < MaxPauses && AreWritersAhead; pauses++)
        {
            await Task.Delay(Pause, cancellationToken).ConfigureAwait(false);
        }
    }

    /// <summary>This and the two methods below are for the one sweep that runs.</summary>
    public void Begin() => Volatile.Write(ref _allowedBytes, deadlines.WrittenBytes + FreeBytes);

    public void NoteScanned(int bytes)
    {
        if (_allowedBytes != long.MaxValue)
        {
            Volatile.Write(ref _allowedBytes, _allowedBytes + (bytes / 2));
        }
    }

    public void End() => Volatile.Write(ref _allowedBytes, long.MaxValue);
}
