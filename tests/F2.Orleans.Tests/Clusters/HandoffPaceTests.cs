using F2.Orleans.Embedded.Handoff;

namespace F2.Orleans.Tests.Clusters;

public class HandoffPaceTests
{
    private const int BytesPerSecond = 1000;

    private readonly ManualClock _clock = new();

    [Fact]
    public void Time_spent_on_sending_is_not_waited_again()
    {
        var pace = new HandoffPace(BytesPerSecond, _clock);

        pace.CountSent(3 * BytesPerSecond);
        _clock.Seconds = 2;

        Assert.Equal(TimeSpan.FromSeconds(1), pace.Pause);
    }

    [Fact]
    public void A_long_wait_for_the_scan_allows_only_a_short_burst()
    {
        var pace = new HandoffPace(BytesPerSecond, _clock);

        _clock.Seconds = 60;
        pace.CountSent(BytesPerSecond);

        Assert.InRange(pace.Pause.Value.TotalSeconds, 0.5, 1);
    }

    [Fact]
    public void A_copy_that_is_behind_its_rate_gets_no_pause_instead_of_a_negative_one()
    {
        var pace = new HandoffPace(BytesPerSecond, _clock);

        pace.CountSent(BytesPerSecond);
        _clock.Seconds = 2;

        Assert.Null(pace.Pause);
    }

    private sealed class ManualClock : TimeProvider
    {
        public long Seconds { get; set; }

        public override long TimestampFrequency => 1;

        public override long GetTimestamp() => Seconds;
    }
}
