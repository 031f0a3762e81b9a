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

        Assert.Equal(TimeSpan.FromSeconds(1), pace.Lead);
    }

    [Fact]
    public void A_long_wait_for_the_scan_allows_only_a_short_burst()
    {
        var pace = new HandoffPace(BytesPerSecond, _clock);

        _clock.Seconds = 60;
        pace.CountSent(BytesPerSecond);

        Assert.InRange(pace.Lead.TotalSeconds, 0.5, 1);
    }

    private sealed class ManualClock : TimeProvider
    {
        public long Seconds { get; set; }

        public override long TimestampFrequency => 1;

        public override long GetTimestamp() => Seconds;
    }
}
