using F2.Orleans.PostgreSql.Moving;

namespace F2.Orleans.Tests.PostgreSql.Moving;

public sealed class DatabaseSnapshotTests
{
    /// <summary>An export may take hours. Which of these timeouts exist depends on the server's version.</summary>
    [PostgreSqlFact]
    public async Task A_snapshot_is_free_of_the_timeouts_that_the_database_sets()
    {
        const string Timeouts = """
            FROM pg_settings
            WHERE name IN ('statement_timeout', 'idle_in_transaction_session_timeout', 'transaction_timeout')
            """;
        await using var database = await TestDatabase.CreateAsync();
        foreach (var name in await database.QueryAsync($"SELECT name {Timeouts}", row => row.GetString(0)))
        {
            await database.ExecuteAsync($"ALTER DATABASE {database.Name} SET {name} = '1h'");
        }

        await using var snapshot = await DatabaseSnapshot.OpenAsync(database.ConnectionString, "f2", default);

        Assert.Equal("0", await snapshot.ValueAsync<string>($"SELECT max(setting) {Timeouts}", [], default));
    }
}
