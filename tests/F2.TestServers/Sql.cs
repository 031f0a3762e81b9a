using Npgsql;

namespace F2.TestServers;

/// <summary>
/// Runs SQL with the parameters <c>$1</c>, <c>$2</c> and so on. Each call has a new connection, so it works the same
/// after a server has restarted or has ended its sessions.
/// </summary>
public static class Sql
{
    /// <summary>Returns the number of rows changed.</summary>
    public static Task<int> ExecuteAsync(string connectionString, string sql, params object[] parameters) =>
        RunAsync(connectionString, sql, parameters, command => command.ExecuteNonQueryAsync());

    /// <summary>Returns the first column of the only row.</summary>
    public static async Task<T> ScalarAsync<T>(string connectionString, string sql, params object[] parameters)
    {
        var rows = await QueryAsync(connectionString, sql, row => row.GetFieldValue<T>(0), parameters);
        if (rows.Count != 1)
        {
            throw new InvalidOperationException($"Expected one row, but got {rows.Count} from: {sql}");
        }

        return rows[0];
    }

    public static Task<List<T>> QueryAsync<T>(
        string connectionString,
        string sql,
        Func<NpgsqlDataReader, T> readRow,
        params object[] parameters
    ) => RunAsync(connectionString, sql, parameters, command => ReadRowsAsync(command, readRow));

    internal static string Identifier(string name) => $"\"{name.Replace("\"", "\"\"", StringComparison.Ordinal)}\"";

    internal static string Literal(string text) => $"'{text.Replace("'", "''", StringComparison.Ordinal)}'";

    private static async Task<List<T>> ReadRowsAsync<T>(NpgsqlCommand command, Func<NpgsqlDataReader, T> readRow)
    {
        await using var reader = await command.ExecuteReaderAsync();
        var rows = new List<T>();
        while (await reader.ReadAsync())
        {
            rows.Add(readRow(reader));
        }

        return rows;
    }

    private static async Task<T> RunAsync<T>(
        string connectionString,
        string sql,
        object[] parameters,
        Func<NpgsqlCommand, Task<T>> run
    )
    {
        var settings = new NpgsqlConnectionStringBuilder(connectionString)
        {
            Pooling = false,
            Timeout = (int)Wait.Patience.TotalSeconds,
            CommandTimeout = (int)Wait.Patience.TotalSeconds,
        };
        await using var connection = new NpgsqlConnection(settings.ConnectionString);
        await connection.OpenAsync();
        await using var command = new NpgsqlCommand(sql, connection);
        foreach (var value in parameters)
        {
            command.Parameters.Add(new NpgsqlParameter { Value = value });
        }

        return await run(command);
    }
}
