namespace F2.Orleans.Embedded.Handoff;

/// <summary>Keeps a copy to its rate. Time that is spent on scanning and sending counts as waiting.</summary>
internal sealed class HandoffPace(long bytesPerSecond, TimeProvider time)
{
    // A copy that has fallen behind makes up for no more than this. Otherwise a long wait would end in a long burst.
    private static readonly TimeSpan MaxLag = TimeSpan.FromMilliseconds(250);
    private static readonly TimeSpan ShortestPause = TimeSpan.FromMilliseconds(10);

    private readonly long _startedAt = time.GetTimestamp();
    private double _dueSeconds;

    /// <summary>How long until the rate allows all that has been sent, or null if that is not worth a wait.</summary>
    public TimeSpan? Pause
    {
        get
        {
            var lead = TimeSpan.FromSeconds(_dueSeconds) - Elapsed;
            return lead > ShortestPause ? lead : null;
        }
    }

    private TimeSpan Elapsed => time.GetElapsedTime(_startedAt);

    public void CountSent(int bytes)
    {
        var earliest = Elapsed - MaxLag;
        _dueSeconds = Math.Max(_dueSeconds, earliest.TotalSeconds);
        _dueSeconds += (double)bytes / bytesPerSecond;
    }
}
