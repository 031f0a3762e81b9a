using System.Text.Json.Serialization;
using F2.Benchmarks.Endurance;
using F2.Benchmarks.Engines;
using F2.Benchmarks.PostgreSql;
using F2.Benchmarks.Silos;
using F2.Benchmarks.Silos.Cluster;
using F2.Benchmarks.Silos.Documents;
using F2.Benchmarks.Silos.Durable;

namespace F2.Benchmarks.Harness;

/// <summary>What one process measures of one system.</summary>
[JsonDerivedType(typeof(EngineJob), "engine")]
[JsonDerivedType(typeof(GrowthJob), "growth")]
[JsonDerivedType(typeof(SiloJob), "silo")]
[JsonDerivedType(typeof(DocumentsJob), "documents")]
[JsonDerivedType(typeof(LargeJob), "large")]
[JsonDerivedType(typeof(RemindersJob), "reminders")]
[JsonDerivedType(typeof(OrchestrationsJob), "orchestrations")]
[JsonDerivedType(typeof(SessionsJob), "sessions")]
[JsonDerivedType(typeof(ClusterJob), "cluster")]
[JsonDerivedType(typeof(BareSyncJob), "bare sync")]
[JsonDerivedType(typeof(EnduranceJob), "endurance")]
[JsonDerivedType(typeof(LoadJob), "postgresql load")]
[JsonDerivedType(typeof(SpeedJob), "postgresql speed")]
[JsonDerivedType(typeof(SustainedJob), "postgresql sustained")]
internal abstract record Job(string System)
{
    /// <summary>The control group that the process is in, if one could be made.</summary>
    public MemoryLimit? MemoryLimit { get; init; }

    /// <summary>Whether the process runs a silo under load, or starts processes that do.</summary>
    public virtual bool RunsSilos => false;

    /// <summary>The system without its variant, as in "F2, no read cache".</summary>
    public string Product => ProductOf(System);

    public static string ProductOf(string system) => system.Split(',')[0];

    public abstract Task RunAsync(Action<Measurement> report);
}

/// <summary>One timed run of one kind of work.</summary>
/// <param name="Work">The name of the work.</param>
/// <param name="PerSecond">Operations per second.</param>
/// <param name="Figures">The other figures, by their column's name.</param>
internal sealed record Measurement(string Work, double PerSecond, Dictionary<string, double> Figures)
{
    /// <summary>The operations of each whole second of the timed window.</summary>
    public long[] OperationsBySecond { get; init; } = [];

    /// <summary>Sets the figure of the worst second, if the window had a whole one.</summary>
    public void SetWorstSecond()
    {
        if (OperationsBySecond.Length > 0 && PerSecond > 0)
        {
            Figures[Columns.WorstSecond] = 100 * OperationsBySecond.Min() / PerSecond;
        }
    }
}

/// <summary>How long things run, in seconds.</summary>
/// <param name="Rounds">How many times each system runs, in alternation with the others.</param>
/// <param name="Jit">The warm-up before a process's first work.</param>
/// <param name="Settle">The warm-up before each further work.</param>
/// <param name="Measure">The timed part.</param>
internal sealed record Timing(int Rounds, double Jit, double Settle, double Measure);

internal enum Preset
{
    /// <summary>Seconds, to see that everything runs. Its figures mean nothing.</summary>
    Smoke,
    Quick,
    Full,
}
