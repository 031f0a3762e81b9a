using F2.Storage.Scheduling;

namespace F2.Storage.Tests.Parts;

/// <summary>Plays a writer that is much faster than background work, on a clock that only the test moves.</summary>
public class WritePaceTests
{
    private const long Room = 100 << 20;
    private const int WriteBytes = 16 << 10;

    private static readonly TimeSpan WriteTime = TimeSpan.FromMicroseconds(10);
    private static readonly TimeSpan Round = TimeSpan.FromSeconds(10);

    private readonly ManualClock _clock = new();
    private readonly WritePace _pace;
    private long _position;
    private long _room = Room;

    public WritePaceTests() => _pace = new WritePace(() => _position, () => _room, _clock);

    [Fact]
    public void Once_a_round_has_been_measured_the_room_is_spread_evenly_over_the_next()
    {
        WriteDuring(Round);

        var bytesBySecond = WriteDuring(Round);

        Assert.InRange(bytesBySecond.Sum(), 0.75 * Room, 0.85 * Room);
        Assert.InRange(bytesBySecond.Min(), 0.9 * bytesBySecond.Average(), bytesBySecond.Average());
    }

    [Fact]
    public void A_round_that_is_late_slows_writers_further_and_does_not_stop_them()
    {
        WriteDuring(Round);

        var bytesBySecond = WriteDuring(2 * Round);

        Assert.InRange(bytesBySecond.Sum(), 0.85 * Room, Room - 1);
        Assert.InRange(bytesBySecond[^1], 1, bytesBySecond[1] / 4);
    }

    [Fact]
    public void A_round_that_was_held_up_counts_as_four_and_is_forgotten_after_two_others()
    {
        WriteDuring(Round);
        WriteDuring(100 * Round);
        WriteDuring(Round);
        Assert.InRange(WriteDuring(Round).Sum(), 0.2 * Room, 0.3 * Room);

        Assert.InRange(WriteDuring(Round).Sum(), 0.75 * Room, 0.85 * Room);
    }

    [Fact]
    public void Time_without_writes_is_not_taken_for_the_length_of_a_round()
    {
        WriteDuring(Round);
        _pace.NextPause(isDue: true);
        _position += Room / 2;
        Assert.Equal(WritePace.LongestPause, _pace.NextPause(isDue: true));

        _clock.Advance(TimeSpan.FromHours(1));
        _pace.NextPause(isDue: false);

        Assert.InRange(WriteDuring(Round).Sum(), 0.75 * Room, 0.85 * Room);
    }

    [Fact]
    public void A_burst_in_a_light_load_is_not_paused_and_its_leisurely_round_is_not_taken_as_a_measure()
    {
        WriteDuring(Round);
        Assert.Equal(TimeSpan.Zero, _pace.NextPause(isDue: true));
        _position += Room / 20;
        Assert.Equal(TimeSpan.Zero, _pace.NextPause(isDue: true));
        _clock.Advance(100 * Round);
        _pace.EndPeriod();

        Assert.InRange(WriteDuring(Round).Sum(), 0.75 * Room, 0.85 * Room);
    }

    [Fact]
    public void Nobody_is_paused_for_work_that_is_not_due_or_that_takes_only_a_moment()
    {
        _room = 1 << 20;
        Assert.Equal(TimeSpan.Zero, _pace.NextPause(isDue: true));
        _position += _room;
        Assert.Equal(TimeSpan.Zero, _pace.NextPause(isDue: true));
        _pace.EndPeriod();

        _room = Room;
        _position += Room;
        Assert.Equal(TimeSpan.Zero, _pace.NextPause(isDue: false));
        Assert.False(_pace.IsPressed);
    }

    [Fact]
    public void A_pause_is_bounded_and_counts_as_pressure_for_a_second()
    {
        _pace.NextPause(isDue: true);
        _position += 2 * Room;

        Assert.Equal(WritePace.LongestPause, _pace.NextPause(isDue: true));
        Assert.True(_pace.IsPressed);
        _clock.Advance(TimeSpan.FromSeconds(1));
        Assert.False(_pace.IsPressed);
    }

    /// <summary>Writes as fast as is allowed until the work is done, and returns the bytes of each second.</summary>
    private long[] WriteDuring(TimeSpan work)
    {
        var bytesBySecond = new long[(int)work.TotalSeconds];
        var start = _clock.GetTimestamp();
        _pace.NextPause(isDue: true);
        while (_clock.GetElapsedTime(start) < work)
        {
            _position += WriteBytes;
            bytesBySecond[(int)_clock.GetElapsedTime(start).TotalSeconds] += WriteBytes;
            _clock.Advance(WriteTime + _pace.NextPause(isDue: true));
        }

        _pace.EndPeriod();
        return bytesBySecond;
    }

    private sealed class ManualClock : TimeProvider
    {
        private long _ticks = 1;

        public override long TimestampFrequency => TimeSpan.TicksPerSecond;

        public override long GetTimestamp() => _ticks;

        public void Advance(TimeSpan time) => _ticks += time.Ticks;
    }
}
