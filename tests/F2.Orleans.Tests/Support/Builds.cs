namespace F2.Orleans.Tests.Support;

/// <summary>The project <c>F2.UpgradeProcess</c>, as built against this checkout and against release 0.1.0.</summary>
internal static class Builds
{
    public const string Current = "tests/F2.UpgradeProcess";

    public static string? Release { get; } =
        Environment.GetEnvironmentVariable("F2_TEST_RELEASE") is { Length: > 0 } path ? path : null;
}

/// <summary>A test that runs release 0.1.0, and is skipped unless that has been built.</summary>
public sealed class ReleaseFactAttribute : FactAttribute
{
    public ReleaseFactAttribute(bool needsPostgreSql = false)
    {
        NeedsPostgreSql = needsPostgreSql;
        Skip = needsPostgreSql ? PostgreSql.SkipReasons.PostgreSql : null;
        if (Builds.Release is null)
        {
            Skip = "It needs release 0.1.0. Run: F2_TEST_RELEASE=$(bash .ci/release) dotnet test";
        }
    }

    public bool NeedsPostgreSql { get; }
}
