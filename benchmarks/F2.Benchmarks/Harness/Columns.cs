namespace F2.Benchmarks.Harness;

/// <summary>The columns for which a report gives the worst of its rounds, because a median would hide it.</summary>
internal static class Columns
{
    /// <summary>The operations of the slowest whole second of the timed window, as a share of the mean.</summary>
    public const string WorstSecond = "worst second %";
    public const string LongestCall = "longest call ms";

    /// <summary>The rounds in the timed window of the rarest compaction that the work causes.</summary>
    public const string FewestRounds = "fewest rounds";
    public const string PeakDisk = "peak disk MiB";

    /// <summary>Makes one figure of those that the rounds gave for a column.</summary>
    public static double Summarize(string column, IReadOnlyList<double> rounds) =>
        column switch
        {
            WorstSecond or FewestRounds => rounds.Min(),
            LongestCall or PeakDisk => rounds.Max(),
            _ => Median(rounds),
        };

    public static double Median(IReadOnlyList<double> values) => values.Order().ElementAt(values.Count / 2);
}
