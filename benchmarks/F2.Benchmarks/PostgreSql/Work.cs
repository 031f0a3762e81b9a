namespace F2.Benchmarks.PostgreSql;

internal enum WorkKind
{
    Writes,
    ReadThenWrite,
    OneWriter,
    Reads,
    Activations,
    FirstReads,
    GrainWrites,
}

/// <summary>One row of the report.</summary>
/// <param name="Section">Its name for <c>--only</c>.</param>
/// <param name="Title">Its name in the report.</param>
/// <param name="Kind">What the callers do.</param>
/// <param name="Target">How many times the ADO.NET provider's rate F2 should reach, if there is a target.</param>
/// <param name="IsDelayed">Whether the database is behind a slow network.</param>
internal sealed record Work(string Section, string Title, WorkKind Kind, int? Target = null, bool IsDelayed = false)
{
    public const int FewKeys = 4096;

    public static IReadOnlyList<Work> All { get; } =
    [
        new("writes", "writes", WorkKind.Writes, Target: 20),
        new("read-write", "read, then write", WorkKind.ReadThenWrite, Target: 10),
        new("one-writer", "one writer", WorkKind.OneWriter, Target: 2),
        new("reads", "reads that the engine answers", WorkKind.Reads, Target: 100),
        new("activations", "activations on a new silo", WorkKind.Activations, Target: 3),
        new("first-reads", "their reads, without the grains", WorkKind.FirstReads),
        new("writes-delayed", "writes, with delay", WorkKind.Writes, IsDelayed: true),
        new("read-write-delayed", "read, then write, with delay", WorkKind.ReadThenWrite, IsDelayed: true),
        new("grain-writes", "grain calls that write", WorkKind.GrainWrites),
    ];

    /// <summary>
    /// Whether it reads each of some keys once, on a silo with an empty directory, and so comes to an end.
    /// </summary>
    public bool NeedsNewSilo => Kind is WorkKind.Activations or WorkKind.FirstReads;

    public bool HasManyKeys => Kind == WorkKind.ReadThenWrite || NeedsNewSilo;

    public bool Writes => Kind != WorkKind.Reads && !NeedsNewSilo;
}
