namespace F2.Orleans.Tests.Expiry;

/// <summary>A wall clock and a timer that only the test moves, together or apart.</summary>
internal sealed class TestClock(DateTimeOffset start) : TimeProvider
{
    private long _wallTicks = start.UtcTicks;
    private long _timerTicks;

    /// <summary>It starts at the real time, which SQL and the tool go by.</summary>
    public TestClock()
        : this(DateTimeOffset.FromUnixTimeMilliseconds(DateTimeOffset.UtcNow.ToUnixTimeMilliseconds())) { }

    public override long TimestampFrequency => TimeSpan.TicksPerSecond;

    public override DateTimeOffset GetUtcNow() => new(Volatile.Read(ref _wallTicks), TimeSpan.Zero);

    public override long GetTimestamp() => Volatile.Read(ref _timerTicks);

    /// <summary>Lets time pass. The timer moves first, so that nobody sees a jump in between.</summary>
    public void Pass(TimeSpan time)
    {
        Interlocked.Add(ref _timerTicks, time.Ticks);
        Jump(time);
    }

    /// <summary>Sets the wall clock ahead or back, while no time passes.</summary>
    public void Jump(TimeSpan distance) => Interlocked.Add(ref _wallTicks, distance.Ticks);
}
