namespace F2.Orleans.Tests.PostgreSql.Processes;

/// <summary>A test with silo processes. It needs PostgreSQL, and Redis for Orleans' membership table.</summary>
internal sealed class ProcessFactAttribute : FactAttribute
{
    public ProcessFactAttribute(bool needsPgBouncer = false)
    {
        NeedsPgBouncer = needsPgBouncer;
        Skip = needsPgBouncer ? SkipReasons.PgBouncer ?? SkipReason : SkipReason;
    }

    public static string? SkipReason => SkipReasons.PostgreSql ?? (RedisServer.IsInstalled ? null : NoRedis);

    public bool NeedsPgBouncer { get; }

    private static string NoRedis =>
        "The tests with silo processes are left out, because Redis was not found. To include them, "
        + "run 'sudo apt-get install redis-server', or put redis-server on the PATH.";
}

/// <inheritdoc cref="ProcessFactAttribute"/>
internal sealed class ProcessTheoryAttribute : TheoryAttribute
{
    public ProcessTheoryAttribute() => Skip = ProcessFactAttribute.SkipReason;
}

/// <summary>Each of these tests runs several silos, so they run one at a time, and beside no other test.</summary>
[CollectionDefinition(nameof(SiloProcesses), DisableParallelization = true)]
public sealed class SiloProcesses;
