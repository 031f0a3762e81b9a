using System.Diagnostics;
using F2.TestServers;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>If the proxy's faults were not real, other tests would pass and prove nothing.</summary>
public sealed class TcpProxyTests
{
    private const string Increment = "UPDATE counter SET value = value + 1";
    private const string Read = "SELECT value FROM counter";

    [PostgreSqlFact]
    public async Task A_held_request_keeps_its_lock_after_its_client_has_gone_and_commits_on_release()
    {
        await using var database = await CreateCounterAsync();
        using var proxy = new TcpProxy(database.ConnectionString);
        var impatient = $"{proxy.ConnectionString};Pooling=false;Cancellation Timeout=-1";
        await using var source = NpgsqlDataSource.Create(impatient);
        await using var command = source.CreateCommand(Increment);
        using var giveUp = new CancellationTokenSource();
        var held = proxy.HoldBeforeSync(IsIncrement);

        var write = command.ExecuteNonQueryAsync(giveUp.Token);
        await database.UntilHeldAsync(held);
        await giveUp.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => write);

        var error = await Assert.ThrowsAsync<PostgresException>(() =>
            database.ExecuteAsync($"{Read} FOR UPDATE NOWAIT")
        );
        Assert.Equal(PostgresErrorCodes.LockNotAvailable, error.SqlState);
        Assert.Equal(0, await database.ScalarAsync<int>(Read));

        held.Release();
        Assert.Equal(1, await database.ScalarAsync<int>($"{Read} FOR UPDATE"));
    }

    [PostgreSqlFact]
    public async Task A_prepared_request_whose_reply_is_dropped_has_committed_and_fails()
    {
        await using var database = await CreateCounterAsync();
        using var proxy = new TcpProxy(database.ConnectionString);
        await using var source = NpgsqlDataSource.Create(proxy.ConnectionString);
        await using var connection = await source.OpenConnectionAsync();
        await using var command = new NpgsqlCommand(Increment, connection);
        var dropped = proxy.DropReply(IsIncrement);
        await command.PrepareAsync();

        await Assert.ThrowsAsync<NpgsqlException>(command.ExecuteNonQueryAsync);
        await dropped.Reached;

        Assert.Equal(1, await database.ScalarAsync<int>(Read));
        Assert.Equal(1, await Sql.ExecuteAsync(proxy.ConnectionString, Increment));
    }

    [PostgreSqlFact]
    public async Task Nothing_reaches_the_server_through_a_blackhole_or_a_cut()
    {
        await using var database = await CreateCounterAsync();
        using var proxy = new TcpProxy(database.ConnectionString);
        await using var source = NpgsqlDataSource.Create(proxy.ConnectionString);
        await using var connection = await source.OpenConnectionAsync();
        await using var command = new NpgsqlCommand(Increment, connection);

        proxy.Blackhole();
        var write = command.ExecuteNonQueryAsync();
        Assert.Equal(0, await database.ScalarAsync<int>(Read));
        Assert.False(write.IsCompleted);

        proxy.Cut();
        await Assert.ThrowsAsync<NpgsqlException>(() => write);
        await Assert.ThrowsAsync<NpgsqlException>(() => Sql.ExecuteAsync(proxy.ConnectionString, Increment));

        proxy.Heal();
        Assert.Equal(0, await Sql.ScalarAsync<int>(proxy.ConnectionString, Read));
    }

    [PostgreSqlFact]
    public async Task A_round_trip_takes_at_least_both_delays()
    {
        var delay = TimeSpan.FromMilliseconds(50);
        await using var database = await CreateCounterAsync();
        using var proxy = new TcpProxy(database.ConnectionString, delay);
        await using var source = NpgsqlDataSource.Create(proxy.ConnectionString);
        await using var connection = await source.OpenConnectionAsync();
        await using var command = new NpgsqlCommand(Read, connection);

        var roundTrip = Stopwatch.StartNew();
        await command.ExecuteScalarAsync();

        Assert.InRange(roundTrip.Elapsed, 2 * delay, TimeSpan.MaxValue);
    }

    private static bool IsIncrement(SqlRequest request) => request.Sql == Increment;

    private static async Task<TestDatabase> CreateCounterAsync()
    {
        var database = await TestDatabase.CreateAsync();
        await database.ExecuteAsync("CREATE TABLE counter AS SELECT 0 AS value");
        return database;
    }
}
