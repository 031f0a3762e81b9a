using System.CommandLine;
using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Engines;

/// <summary>The options that only the engine suite has.</summary>
internal static class EngineOptions
{
    public static Option<string[]> Workloads { get; } =
        Suite.Choice(
            "--workloads",
            "The workloads of the sections workloads and steady.",
            [.. Workload.Published.Select(workload => workload.ShortName)]
        );

    public static Option<int?> Records { get; } =
        Suite.Number("--records", "The records of YCSB and MixGraph, instead of the preset's number.", least: 10_000);

    public static Option<int?> MaxWindow { get; } =
        Suite.Number("--max-window", "The seconds after which the section steady stops waiting for rounds.", least: 1);

    public static bool Includes(this Suite suite, Workload workload) =>
        suite.Arguments.GetRequiredValue(Workloads).Contains(workload.ShortName);
}
