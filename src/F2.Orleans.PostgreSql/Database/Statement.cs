using Npgsql;

namespace F2.Orleans.PostgreSql.Database;

/// <summary>
/// One SQL statement, which is also one transaction and one round trip. So a silo that freezes holds no lock, and a
/// pooler may run each on another connection. Any may be lost, lose its reply, or be carried out late.
/// </summary>
/// <param name="Work">What it does, as words that follow "could not".</param>
/// <param name="Sql">Its text, with <c>$1</c> for the first argument.</param>
/// <param name="Arguments">The values. Null stands for SQL's.</param>
/// <param name="Read">Makes the result of the rows.</param>
internal sealed record Statement<T>(string Work, string Sql, object?[] Arguments, ResultReader<T> Read)
{
    /// <summary>The time that it may take beyond the usual, because it moves many bytes.</summary>
    public TimeSpan ExtraTime { get; init; }

    /// <summary>Whether a lease depends on it. A dead connection must then be given up soon, at every try.</summary>
    public bool IsUrgent { get; init; }

    /// <summary>Whether one connection runs it so often, with the same types, that it is worth preparing.</summary>
    public bool IsFrequent { get; init; }
}

internal delegate Task<T> ResultReader<T>(NpgsqlDataReader reader, CancellationToken cancellationToken);

/// <summary>Makes statements by the shape of their result.</summary>
internal static class Statement
{
    // A link that is slower than this is taken for dead.
    private const double LeastBytesPerSecond = 2 << 20;

    public static TimeSpan TimeFor(long bytes) => TimeSpan.FromSeconds(bytes / LeastBytesPerSecond);

    /// <summary>For a statement whose result is of no interest. It gives true.</summary>
    public static Statement<bool> Command(string work, string sql, params object?[] arguments) =>
        new(work, sql, arguments, (_, _) => Task.FromResult(true));

    public static Statement<T> Value<T>(string work, string sql, params object?[] arguments) =>
        Row(work, sql, arguments, row => row.GetFieldValue<T>(0));

    public static Statement<T> Row<T>(string work, string sql, object?[] arguments, Func<NpgsqlDataReader, T> read) =>
        new(work, sql, arguments, (reader, token) => ReadRowAsync(reader, read, token));

    public static Statement<List<T>> Rows<T>(
        string work,
        string sql,
        object?[] arguments,
        Func<NpgsqlDataReader, T> read
    ) => new(work, sql, arguments, (reader, token) => ReadRowsAsync(reader, read, token));

    /// <summary>The text that calls one of the schema's functions with a number of arguments.</summary>
    public static string Call(string function, int arguments)
    {
        var placeholders = Enumerable.Range(1, arguments).Select(number => $"${number}");
        return $"SELECT * FROM @schema.{function}({string.Join(", ", placeholders)})";
    }

    private static async Task<T> ReadRowAsync<T>(
        NpgsqlDataReader reader,
        Func<NpgsqlDataReader, T> read,
        CancellationToken cancellationToken
    )
    {
        await reader.ReadAsync(cancellationToken).ConfigureAwait(false);
        return read(reader);
    }

    private static async Task<List<T>> ReadRowsAsync<T>(
        NpgsqlDataReader reader,
        Func<NpgsqlDataReader, T> read,
        CancellationToken cancellationToken
    )
    {
        List<T> rows = [];
        while (await reader.ReadAsync(cancellationToken).ConfigureAwait(false))
        {
            rows.Add(read(reader));
        }

        return rows;
    }
}
