using System.Text;

namespace F2.Benchmarks.Harness;

/// <summary>Collects the runs of one section of a suite, and writes their medians as a table and a chart.</summary>
internal sealed class Report(string name, string title)
{
    private readonly List<(string System, Measurement Run)> _runs = [];
    private readonly List<string> _notes = [];

    public static string Format(double value) =>
        value >= 100 || double.IsInteger(value) ? $"{value:N0}"
        : value >= 10 ? $"{value:N1}"
        : $"{value:N2}";

    public void Note(string text)
    {
        Console.Error.WriteLine(text);
        _notes.Add(text);
    }

    public void Add(string system, IEnumerable<Measurement> runs) => _runs.AddRange(runs.Select(run => (system, run)));

    /// <summary>The median of a system's runs of a work, or null if it has none.</summary>
    public double? PerSecond(string work, string system)
    {
        var runs = _runs.Where(run => run.System == system && run.Run.Work == work).Select(run => run.Run).ToList();
        return runs.Count == 0 ? null : new Row(work, system, runs).PerSecond;
    }

    /// <summary>
    /// Runs the jobs in turn, again and again, so that a slow minute of the machine falls on all of them.
    /// </summary>
    public async Task AlternateAsync(int rounds, IReadOnlyList<Job> jobs, CancellationToken cancellationToken)
    {
        for (var round = 1; round <= rounds; round++)
        {
            Console.Error.WriteLine($"{title}: round {round} of {rounds}");
            foreach (var job in jobs)
            {
                Add(job.System, await Worker.RunAsync(job, cancellationToken));
            }
        }
    }

    public void Write(DirectoryInfo output, bool withMeans = false)
    {
        var rows = _runs
            .GroupBy(run => run.Run.Work)
            .SelectMany(work =>
                work.GroupBy(run => run.System)
                    .Select(system => new Row(work.Key, system.Key, [.. system.Select(run => run.Run)]))
            )
            .ToList();
        var columns = _runs.SelectMany(run => run.Run.Figures.Keys).Distinct().ToList();
        var text = new StringBuilder($"# {title}\n\n![{title}]({name}.svg)\n\n");
        text.AppendJoin(" | ", ["| work", "system", "per second", "spread", "F2 ÷ this", .. columns])
            .Append(" |\n|---|---|")
            .AppendJoin("", Enumerable.Repeat("--:|", columns.Count + 3))
            .Append('\n');
        foreach (var row in rows)
        {
            var figures = columns.Select(row.Cell);
            var spread =
                (row.Runs.Max(run => run.PerSecond) - row.Runs.Min(run => run.PerSecond))
                / 2
                / Math.Max(1, row.PerSecond);
            text.AppendJoin(
                    " | ",
                    [
                        $"| {row.Work}",
                        row.System,
                        $"{row.PerSecond:N0}",
                        $"±{100 * spread:N0}%",
                        Ratio(row) is { } ratio ? $"{ratio:N2}" : "",
                        .. figures,
                    ]
                )
                .Append(" |\n");
        }

        var means = rows.Where(row => withMeans && Ratio(row) is not null)
            .GroupBy(row => row.System)
            .Select(system =>
                $"Geometric mean of F2 ÷ {system.Key}: "
                + $"{Math.Exp(system.Average(row => Math.Log(Ratio(row)!.Value))):N2}."
            );
        text.AppendJoin("", means.Concat(_notes).Select(note => $"\n{note}\n"));

        output.Create();
        File.WriteAllText(Path.Combine(output.FullName, $"{name}.md"), text.ToString());
        Chart.Save(
            Path.Combine(output.FullName, $"{name}.svg"),
            title,
            rows.ConvertAll(row => (row.Work, row.System, row.PerSecond))
        );
        Console.WriteLine(text);

        double? Ratio(Row row) =>
            row.System != "F2" && row.PerSecond > 0
                ? rows.Find(other => other.Work == row.Work && other.System == "F2")?.PerSecond / row.PerSecond
                : null;
    }

    private sealed record Row(string Work, string System, List<Measurement> Runs)
    {
        public double PerSecond => Columns.Median(Runs.ConvertAll(run => run.PerSecond));

        public string Cell(string column)
        {
            var values = Runs.Where(run => run.Figures.ContainsKey(column)).Select(run => run.Figures[column]).ToList();
            return values.Count == 0 ? "" : Format(Columns.Summarize(column, values));
        }
    }
}
