using F2.TestServers;

namespace F2.Benchmarks.PostgreSql;

/// <summary>Reads the sizes that must stay bounded under endless writes.</summary>
internal static class Footprint
{
    public const double Mib = 1 << 20;
    public const string LocalDirectory = "directory MiB";

    private const string ServerSizes = """
        SELECT pg_database_size(current_database()), pg_total_relation_size('f2.journal'),
            (SELECT sum(size)::bigint FROM pg_ls_waldir())
        """;

    /// <summary>Returns each size by the name of its column.</summary>
    public static async Task<Dictionary<string, double>> ReadAsync(Provider provider)
    {
        var rows = await Sql.QueryAsync(provider.ConnectionString, ServerSizes, row => new Dictionary<string, double>
        {
            ["database MiB"] = row.GetInt64(0) / Mib,
            ["journal table MiB"] = row.GetInt64(1) / Mib,
            ["WAL MiB"] = row.GetInt64(2) / Mib,
        });
        var sizes = rows.Single();
        sizes[LocalDirectory] = Scratch.SizeOfTree(provider.DataDirectory) / Mib;
        sizes["process MiB"] = Environment.WorkingSet / Mib;
        return sizes;
    }
}
