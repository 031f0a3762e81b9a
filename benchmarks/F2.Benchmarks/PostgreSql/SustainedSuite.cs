using System.CommandLine;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.PostgreSql;

/// <summary>Shows that writes for half an hour keep the database, the local disk and the memory bounded.</summary>
internal static class SustainedSuite
{
    private const long MemoryBudgetBytes = 32 << 20;

    // A size has grown if it passes both. The second is two segments of the WAL, which comes and goes in those.
    private const double AllowedGrowth = 0.25;
    private const double AllowedGrowthMib = 32;

    // The WAL grows until the server takes a checkpoint, so that must happen many times in each third.
    private static readonly string[] ServerSettings =
    [
        "shared_buffers = 512MB",
        "max_wal_size = 512MB",
        "checkpoint_timeout = 1min",
    ];

    private static readonly Option<int?> Seconds = Options.Number(
        "--seconds",
        "How long to write, in place of 30 minutes.",
        least: 3
    );

    private static readonly Option<int?> Rate = Options.Number(
        "--rate",
        "The most writes a second, once every key is stored. There is no limit by default.",
        least: 1
    );

    public static Command Create()
    {
        var command = Suite.Create(
            "postgresql-sustained",
            "The sizes of the database, the local disk and the memory, under 30 minutes of writes.",
            ["overwrite"],
            [Provider.F2],
            RunAsync
        );
        command.Add(Seconds);
        command.Add(Rate);
        return command;
    }

    private static async Task RunAsync(Suite suite)
    {
        var capMib = suite.ByPreset(32, 64, 64);
        var dataMib = suite.ByPreset(34, 256, 256);
        var length = TimeSpan.FromSeconds(suite.Arguments.GetValue(Seconds) ?? suite.ByPreset(3, 1800, 1800));
        var rate = suite.Arguments.GetValue(Rate);
        var keys = (dataMib << 20) / SustainedJob.ValueBytes;

        var report = new Report("postgresql-sustained", "Sustained writes over PostgreSQL");
        report.Note(
            $"{CheckedStorage.Callers} callers read and then write random ones of {keys:N0} keys, "
                + $"for {length.TotalSeconds:N0} s, {(rate is null ? "at full speed" : $"up to {rate:N0} a second")}. "
                + $"The values total {dataMib} MiB, MaxDiskBytes is {capMib} MiB, and the memory budget is "
                + $"{MemoryBudgetBytes >> 20} MiB. PostgreSQL has {string.Join(", ", ServerSettings)}. "
                + "Each size is the highest of samples a second apart."
        );

        await using var server = await Databases.StartServerAsync(suite, ServerSettings);
        var provider = new Provider(Provider.F2, server.ConnectionString(), suite.Scratch["silo"])
        {
            MemoryBudgetBytes = MemoryBudgetBytes,
            MaxDiskBytes = capMib << 20,
        };
        var periods = await Worker.RunAsync(new SustainedJob(provider, keys, length, rate), suite.Cancellation);
        report.Add(Provider.F2, periods);
        report.Note($"A new silo with an empty directory read the last acknowledged write of all {keys:N0} keys.");

        var faults = string.Join(' ', FindFaults(periods, capMib));
        report.Note(
            faults.Length > 0
                ? faults
                : "The directory stayed within its cap. No peak of the last third passed that of the middle third "
                    + $"by both {100 * AllowedGrowth}% and {AllowedGrowthMib} MiB."
        );
        report.Write(suite.Output);
        if (faults.Length > 0)
        {
            throw new BenchmarkException($"The run was not bounded. {faults}");
        }
    }

    private static IEnumerable<string> FindFaults(List<Measurement> periods, int capMib)
    {
        var directoryMib = periods.Max(period => period.Figures[Footprint.LocalDirectory]);
        if (directoryMib > capMib)
        {
            yield return $"The directory reached {directoryMib:N1} MiB, above its cap of {capMib} MiB.";
        }

        var middle = periods.Single(period => period.Work == SustainedJob.MiddleThird).Figures;
        var last = periods.Single(period => period.Work == SustainedJob.LastThird).Figures;
        foreach (var (name, before) in middle)
        {
            var growth = last[name] - before;
            if (growth > AllowedGrowth * before && growth > AllowedGrowthMib)
            {
                yield return $"The peak of '{name}' grew from {before:N0} in the middle third to {last[name]:N0}.";
            }
        }
    }
}
