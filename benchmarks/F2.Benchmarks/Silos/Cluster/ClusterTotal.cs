using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos.Cluster;

/// <summary>Makes one measurement of those that the silos took at the same time.</summary>
internal static class ClusterTotal
{
    public static Measurement Of(Measurement[] silos)
    {
        var seconds = Enumerable.Range(0, silos.Min(silo => silo.OperationsBySecond.Length));
        var total = new Measurement(silos[0].Work, silos.Sum(silo => silo.PerSecond), [])
        {
            OperationsBySecond = [.. seconds.Select(second => silos.Sum(silo => silo.OperationsBySecond[second]))],
        };
        total.SetWorstSecond();
        foreach (var column in silos[0].Figures.Keys.Except([Columns.WorstSecond]))
        {
            total.Figures[column] = Combine(column, silos);
        }

        return total;
    }

    private static double Combine(string column, Measurement[] silos)
    {
        if (column is Columns.LongestCall or "p50 µs" or "p99 µs" or "p99.9 µs")
        {
            return silos.Max(Figure);
        }

        if (column is "CPU µs/op" or "disk read/B" or "disk written/B")
        {
            // Each silo has divided its own cost by its own callers' work.
            var allPerSecond = Math.Max(1, silos.Sum(silo => silo.PerSecond));
            return silos.Sum(silo => Figure(silo) * silo.PerSecond) / allPerSecond;
        }

        return column.EndsWith('%') ? silos.Average(Figure) : silos.Sum(Figure);

        double Figure(Measurement silo) => silo.Figures.GetValueOrDefault(column);
    }
}
