namespace F2.Orleans.PostgreSql.Common;

internal static class Generations
{
    /// <summary>It is random, because a count would repeat after the database is restored.</summary>
    public static long Next() => Random.Shared.NextInt64(1, long.MaxValue);
}
