namespace F2.Storage.Scheduling;

/// <summary>
/// Spreads the room that writers have left over the time until background work makes more. Without it, writers that
/// outrun that work would use up the room at once, and then stand still until the work ends.
/// </summary>
/// <remarks>
/// A period lasts from when the work is due until it is done. It is expected to last as long as the periods before it.
/// The pace only shapes latency. The limits that keep memory and disk bounded are enforced elsewhere.
/// </remarks>
/// <param name="position">How many bytes have been written, from any start.</param>
/// <param name="room">How many more bytes may be written before writers must stand still.</param>
/// <param name="time">The clock.</param>
internal sealed class WritePace(Func<long> position, Func<long> room, TimeProvider time)
{
    /// <summary>The longest that one write is paused, however far writers are ahead.</summary>
    public static readonly TimeSpan LongestPause = TimeSpan.FromMilliseconds(100);

    // This part of the room is free at once, so that a light load is not paused by a burst.
    private const double FreeShare = 1.0 / 16;

    // This part is spread evenly over the expected time. The rest lasts for as long as the work is late.
    private const double EvenShare = 0.75;

    // How fast background work is taken to make room, until a period has been measured.
    private const double FirstGuessBytesPerSecond = 32 << 20;

    // A period that took much longer than expected was probably held up, as by a full disk. The next one will not be.
    private const double MaxGrowth = 4;
    private const double AlwaysBelievedSeconds = 20;

    // A timer cannot keep a shorter pause.
    private static readonly TimeSpan ShortestPause = TimeSpan.FromMilliseconds(4);

    // Standing still for work that is done sooner than this is no worse than a pause.
    private static readonly TimeSpan ShortestPacedPeriod = LongestPause;

    // For this long after a pause, writers count as pressing.
    private static readonly TimeSpan Afterglow = TimeSpan.FromSeconds(1);

    private readonly Lock _gate = new();
    private volatile Period? _period;
    private TimeSpan? _lastDuration;
    private TimeSpan? _expectedDuration;

    // A timestamp, or 0 if writers have not lately been paused.
    private long _pausedAt;

    /// <summary>Whether a write has lately been paused, so that background work is what limits the writers.</summary>
    public bool IsPressed
    {
        get
        {
            var pausedAt = Volatile.Read(ref _pausedAt);
            if (pausedAt == 0)
            {
                return false;
            }

            if (time.GetElapsedTime(pausedAt) < Afterglow)
            {
                return true;
            }

            // Every write asks, so this saves them from reading the clock.
            Interlocked.CompareExchange(ref _pausedAt, 0, pausedAt);
            return false;
        }
    }

    /// <summary>How long a writer should wait after a write, or zero.</summary>
    /// <param name="isDue">Whether the work that makes room is due or under way.</param>
    public TimeSpan NextPause(bool isDue)
    {
        if (!isDue)
        {
            // Unless writers are still pressing, the period has been left open through a time without writes.
            EndPeriod(mayMeasure: _period is not null && IsPressed);
            return TimeSpan.Zero;
        }

        var period = _period ?? BeginPeriod();
        if (period.ExpectedDuration < ShortestPacedPeriod)
        {
            return TimeSpan.Zero;
        }

        var usedShare = (double)(position() - period.Position) / period.Room;
        var allowedAtSeconds = period.ExpectedDuration.TotalSeconds * PeriodsToAllow(usedShare - FreeShare);
        var aheadSeconds = allowedAtSeconds - time.GetElapsedTime(period.BeganAt).TotalSeconds;
        if (aheadSeconds < ShortestPause.TotalSeconds)
        {
            return TimeSpan.Zero;
        }

        period.HasHeldWriters = true;
        Volatile.Write(ref _pausedAt, time.GetTimestamp());
        return TimeSpan.FromSeconds(Math.Min(aheadSeconds, LongestPause.TotalSeconds));
    }

    /// <summary>Notes that writers have used up the room, and stand still.</summary>
    public void NoteStall() => _period?.HasHeldWriters = true;

    /// <summary>Notes that the work is done.</summary>
    public void EndPeriod() => EndPeriod(mayMeasure: true);

    private void EndPeriod(bool mayMeasure)
    {
        if (_period is null)
        {
            return;
        }

        lock (_gate)
        {
            // Background work takes its time while no writer waits, so such a period does not tell how fast it can be.
            if (mayMeasure && _period is { HasHeldWriters: true } period)
            {
                var duration = BelievedDurationOf(period);
                _expectedDuration = _lastDuration > duration ? _lastDuration : duration;
                _lastDuration = duration;
            }

            _period = null;
        }
    }

    private TimeSpan BelievedDurationOf(Period period)
    {
        var mostSeconds = Math.Max(MaxGrowth * period.ExpectedDuration.TotalSeconds, AlwaysBelievedSeconds);
        return TimeSpan.FromSeconds(Math.Min(time.GetElapsedTime(period.BeganAt).TotalSeconds, mostSeconds));
    }

    /// <summary>After how many expected durations writers may have used a share of the room.</summary>
    private static double PeriodsToAllow(double share)
    {
        if (share <= EvenShare)
        {
            return share / EvenShare;
        }

        // Beyond the even share, the rate starts as it was, and falls with the square of the room that is left.
        const double ShareForLateWork = 1 - FreeShare - EvenShare;
        var leftShare = 1 - FreeShare - share;
        if (leftShare <= 0)
        {
            return double.PositiveInfinity;
        }

        return 1 + (ShareForLateWork / EvenShare * ((ShareForLateWork / leftShare) - 1));
    }

    private Period BeginPeriod()
    {
        lock (_gate)
        {
            if (_period is { } begun)
            {
                return begun;
            }

            var roomBytes = Math.Max(room(), 1);
            var expected = _expectedDuration ?? TimeSpan.FromSeconds(roomBytes / FirstGuessBytesPerSecond);
            var period = new Period(time.GetTimestamp(), position(), roomBytes, expected);
            _period = period;
            return period;
        }
    }

    private sealed record Period(long BeganAt, long Position, long Room, TimeSpan ExpectedDuration)
    {
        public bool HasHeldWriters { get; set; }
    }
}
