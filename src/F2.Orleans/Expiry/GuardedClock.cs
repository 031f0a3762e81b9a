namespace F2.Orleans.Expiry;

/// <summary>What a <see cref="GuardedClock"/> says. Times are in Unix milliseconds.</summary>
/// <param name="Earliest">The earliest that it may be now. Deadlines are compared with this.</param>
/// <param name="Latest">The latest that it may be now. New deadlines count from this.</param>
/// <param name="Error">How far the wall clock is ahead, or negative if it is behind. Null if it is believed.</param>
internal readonly record struct ClockReading(long Earliest, long Latest, TimeSpan? Error);

/// <summary>
/// Checks the wall clock against a timer that only counts elapsed time. When the two disagree, it errs so that states
/// expire late, and never early.
/// </summary>
/// <param name="time">Gives the wall clock and the timer.</param>
/// <param name="maxDowntime">How much time may have passed, unseen by the timer, since a time that is recalled.</param>
internal sealed class GuardedClock(TimeProvider time, TimeSpan maxDowntime)
{
    /// <summary>How far the two may disagree. A time service corrects a running clock by far less.</summary>
    public static readonly TimeSpan Tolerance = TimeSpan.FromMinutes(5);

    private readonly Lock _gate = new();

    // A time that is known to have been reached, and the timer's reading then. It only ever moves ahead.
    private (long Time, long Timestamp)? _anchor;

    // Until the wall clock has been believed once, an unknown downtime lies between the anchor and now.
    private bool _hasBelieved;

    /// <summary>Takes note of a time that some silo has believed. Call it before the first reading.</summary>
    public void Recall(long reached)
    {
        lock (_gate)
        {
            if (_anchor is null || reached > TimeByTimer())
            {
                _anchor = (reached, time.GetTimestamp());
            }
        }
    }

    public ClockReading Read()
    {
        lock (_gate)
        {
            var wall = time.GetUtcNow().ToUnixTimeMilliseconds();
            var byTimer = TimeByTimer();
            var lead = TimeSpan.FromMilliseconds(wall - byTimer);
            var unseenTime = _hasBelieved ? TimeSpan.Zero : maxDowntime;
            if (lead - unseenTime > Tolerance)
            {
                return new ClockReading(Earliest: byTimer, Latest: wall, Error: lead);
            }

            if (lead < -Tolerance)
            {
                return new ClockReading(
                    Earliest: wall,
                    Latest: byTimer + (long)unseenTime.TotalMilliseconds,
                    Error: lead
                );
            }

            _hasBelieved = true;
            if (wall > byTimer)
            {
                _anchor = (wall, time.GetTimestamp());
            }

            return new ClockReading(Earliest: wall, Latest: Math.Max(wall, byTimer), Error: null);
        }
    }

    private long TimeByTimer()
    {
        var (anchoredAt, timestamp) = _anchor!.Value;
        return anchoredAt + (long)time.GetElapsedTime(timestamp).TotalMilliseconds;
    }
}
