namespace F2.Orleans.Tests.Simulation;

/// <summary>The simulation is only worth as much as its checker.</summary>
public class KeyHistoryTests
{
    [Theory]
    [InlineData(2, 0, true)]
    [InlineData(2, 1, true)]
    [InlineData(4, 1, true)]
    [InlineData(4, 0, false)]
    public void A_read_sees_every_write_that_ended_before_it(long readStart, long seen, bool isLinearizable)
    {
        var history = new KeyHistory();
        history.Add(Write(1, start: 1, end: 3));
        history.Add(Read(seen, readStart, end: 5));

        Assert.Equal(isLinearizable, history.FindViolation() is null);
    }

    [Theory]
    [InlineData(2, 2, true)]
    [InlineData(2, 1, false)]
    [InlineData(KeyHistory.Never, 1, true)]
    public void A_write_that_was_given_up_takes_effect_before_its_end_or_never(long end, long seen, bool isLinearizable)
    {
        var history = new KeyHistory();
        history.Add(Write(1, start: 1, end) with { IsOptional = true });
        history.Add(Write(2, start: 3, end: 4));
        history.Add(Read(seen, start: 5, end: 6));

        Assert.Equal(isLinearizable, history.FindViolation() is null);
    }

    private static Call Write(long value, long start, long end) => new($"write {value}", start, end, _ => [value]);

    private static Call Read(long seen, long start, long end) =>
        new($"read {seen}", start, end, state => state == seen ? [state] : []);
}
