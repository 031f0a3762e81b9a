using F2.Orleans.PostgreSql.Database;
using Microsoft.Extensions.Logging.Abstractions;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>A prepared statement is state on a connection, which a pooler or the application can take away.</summary>
public sealed class PreparedStatementTests
{
    private static readonly Statement<long> CountPrepared = Statement.Value<long>(
        "count prepared statements",
        "SELECT count(*) FROM pg_prepared_statements"
    ) with
    {
        IsFrequent = true,
    };

    [PostgreSqlFact]
    public async Task A_frequent_statement_is_prepared_again_after_the_application_has_reset_its_connection()
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var source = NpgsqlDataSource.Create($"{database.ConnectionString};Maximum Pool Size=1");
        Assert.Equal(1, await CountPreparedAsync(source));

        await using (var reset = source.CreateCommand("DEALLOCATE ALL"))
        {
            await reset.ExecuteNonQueryAsync();
        }

        Assert.Equal(1, await CountPreparedAsync(source));
    }

    [PgBouncerFact]
    public async Task Nothing_is_prepared_through_a_pooler()
    {
        await using var database = await TestDatabase.CreateAsync();
        await using var source = NpgsqlDataSource.Create(await database.PgBouncerConnectionStringAsync());

        Assert.Equal(0, await CountPreparedAsync(source));
    }

    private static async Task<long> CountPreparedAsync(NpgsqlDataSource source)
    {
        await using var connector = new NpgsqlConnector(source, "f2");
        await using var lane = new Lane(new Postgres(connector, Gate.Patience, "test", NullLogger.Instance));
        using var patience = new CancellationTokenSource(Gate.Patience);
        return await lane.RunUntilAnsweredAsync(CountPrepared, patience.Token);
    }
}
