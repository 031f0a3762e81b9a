namespace F2.Orleans.Tests.PostgreSql.Moving;

internal static class StatementCalls
{
    /// <summary>It is false for the script that creates the schema, which also names every function.</summary>
    public static bool IsCallOf(this StatementCall call, string function) =>
        call.Sql.StartsWith("SELECT", StringComparison.Ordinal) && call.Calls(function);
}
