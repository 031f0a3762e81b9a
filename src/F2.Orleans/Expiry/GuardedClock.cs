namespace F2.Orleans.Expiry;

/// <summary>What a <see cref="GuardedClock"/> says. Times are in Unix milliseconds.</summary>
/// <param name="Earliest">The earliest that it may be now. Deadlines are compared with this.</param>
/// <param name="Latest">The latest that it may be now. New deadlines count from this.</param>
/// <param name="DoubtedJump">How far the wall clock is ahead, if that is too far to believe.</param>
internal readonly record struct ClockReading(long Earliest, long Latest, TimeSpan? DoubtedJump);

/// <summary>
/// Checks the wall clock against a timer that only counts elapsed time. When the two disagree, it errs so that states
/// expire late, and never early.
/// </summary>
/// <param name="time">Has both.</param>
/// <param name="maxJump">The wall clock is not believed when it is further ahead of the timer than this.</param>
internal sealed class GuardedClock(TimeProvider time, TimeSpan maxJump)
{
    private readonly Lock _gate = new();

    // A time that is known to have been reached, and the timer's reading then. It only ever moves ahead.
    private (long Time, long Timestamp)? _anchor;

    /// <summary>Takes note of a time that some silo has believed. Without one, the first reading is believed.</summary>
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
            _anchor ??= (wall, time.GetTimestamp());
            var byTimer = TimeByTimer();
            var lead = TimeSpan.FromMilliseconds(wall - byTimer);
            if (lead > maxJump)
            {
                return new ClockReading(Earliest: byTimer, Latest: wall, DoubtedJump: lead);
            }

            if (wall > byTimer)
            {
                _anchor = (wall, time.GetTimestamp());
            }

            return new ClockReading(Earliest: wall, Latest: Math.Max(wall, byTimer), DoubtedJump: null);
        }
    }

    private long TimeByTimer()
    {
        var (anchoredAt, timestamp) = _anchor!.Value;
        return anchoredAt + (long)time.GetElapsedTime(timestamp).TotalMilliseconds;
    }
}
