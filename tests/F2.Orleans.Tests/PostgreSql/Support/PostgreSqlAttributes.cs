using F2.TestServers;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>A test that needs PostgreSQL, and is skipped where that is not installed.</summary>
internal sealed class PostgreSqlFactAttribute : FactAttribute
{
    public PostgreSqlFactAttribute() => Skip = SkipReasons.PostgreSql;
}

/// <inheritdoc cref="PostgreSqlFactAttribute"/>
internal sealed class PostgreSqlTheoryAttribute : TheoryAttribute
{
    public PostgreSqlTheoryAttribute() => Skip = SkipReasons.PostgreSql;
}

/// <summary>A test that needs PostgreSQL and PgBouncer, and is skipped where either is not installed.</summary>
internal sealed class PgBouncerFactAttribute : FactAttribute
{
    public PgBouncerFactAttribute() => Skip = SkipReasons.PgBouncer;
}

/// <inheritdoc cref="PgBouncerFactAttribute"/>
internal sealed class PgBouncerTheoryAttribute : TheoryAttribute
{
    public PgBouncerTheoryAttribute() => Skip = SkipReasons.PgBouncer;
}

/// <summary>
/// Like <see cref="PgBouncerFactAttribute"/>, but a skipped test takes the reason as its name. A plain
/// <c>dotnet test</c> prints the names of skipped tests and not the reasons, so one test has this attribute.
/// </summary>
internal sealed class SkipNoticeFactAttribute : FactAttribute
{
    public SkipNoticeFactAttribute()
    {
        Skip = SkipReasons.PgBouncer;
        DisplayName = SkipReasons.PgBouncer;
    }
}

/// <summary>Why tests cannot run on this machine, or null if they can.</summary>
internal static class SkipReasons
{
    private const string NoPostgreSql =
        "The tests of the PostgreSQL mode are left out, because PostgreSQL was not found. To include them, on Linux, "
        + "run 'sudo apt-get install postgresql pgbouncer', or set "
        + Programs.FolderVariable
        + " to the folder that has initdb.";

    private const string NoPgBouncer =
        "The tests through PgBouncer are left out, because it was not found. To include them, "
        + "run 'sudo apt-get install pgbouncer', or put pgbouncer on the PATH.";

    public static string? PostgreSql => Programs.HasPostgreSql ? null : NoPostgreSql;

    public static string? PgBouncer => PostgreSql ?? (Programs.HasPgBouncer ? null : NoPgBouncer);
}
