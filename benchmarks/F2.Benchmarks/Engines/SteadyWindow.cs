using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

/// <summary>How long a work goes on, in rounds of compaction.</summary>
/// <param name="Rounds">How many rounds of each compaction the timed part should span.</param>
/// <param name="MaxSeconds">It ends after this time even if it has not.</param>
internal sealed record RoundsGoal(int Rounds, double MaxSeconds);

/// <summary>A window that begins where a round of compaction ends, and lasts for several rounds of each kind.</summary>
/// <param name="warmUpSeconds">The least warm-up.</param>
/// <param name="seconds">The least timed part.</param>
/// <param name="goal">When to end.</param>
/// <param name="countRounds">Gives the rounds so far of each compaction that the work causes.</param>
internal sealed class SteadyWindow(double warmUpSeconds, double seconds, RoundsGoal goal, Func<long[]> countRounds)
    : Window(warmUpSeconds, seconds)
{
    private readonly double _maxWarmUpSeconds = warmUpSeconds + (goal.MaxSeconds / (goal.Rounds + 1));
    private long[]? _roundsAtStart;
    private long? _fewestRounds;
    private double _timedSeconds;

    public void AddFigures(Measurement measurement)
    {
        measurement.Figures["window s"] = _timedSeconds;
        if (_fewestRounds is { } fewest)
        {
            measurement.Figures[Columns.FewestRounds] = fewest;
        }
    }

    protected override bool IsWarm(double elapsedSeconds)
    {
        var rounds = countRounds();
        var hasRoundEnded = _roundsAtStart is not null && !rounds.SequenceEqual(_roundsAtStart);
        _roundsAtStart = rounds;

        // Rounds that are slower than this cannot reach the goal anyway, so waiting for one would gain nothing.
        var hasWaitedEnough = elapsedSeconds >= _maxWarmUpSeconds;
        return rounds.Length == 0 || hasRoundEnded || hasWaitedEnough;
    }

    protected override bool IsOver(double elapsedSeconds)
    {
        _timedSeconds = elapsedSeconds;
        var rounds = countRounds();
        if (rounds.Length == 0)
        {
            return true;
        }

        _fewestRounds = rounds.Zip(_roundsAtStart!, (now, atStart) => now - atStart).Min();
        return _fewestRounds >= goal.Rounds || elapsedSeconds >= goal.MaxSeconds;
    }
}
