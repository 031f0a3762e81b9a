using F2.TestServers;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>If the servers did not behave like this, other tests would pass and prove nothing.</summary>
public sealed class TestServerTests
{
    [PostgreSqlFact]
    public async Task A_commit_waits_for_the_synchronous_standby_and_survives_a_failover()
    {
        await using var primary = await PostgreSqlServer.CreateAsync();
        var database = await TestDatabase.CreateAsync(primary);
        await database.ExecuteAsync("CREATE TABLE note (id int)");
        await using var standby = await primary.StartStandbyAsync(synchronous: true);

        standby.Freeze();
        var insert = database.ExecuteAsync("INSERT INTO note VALUES (1)");
        await Gate.UntilAsync(() =>
            database.ScalarAsync<bool>("SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'SyncRep'")
        );
        Assert.False(insert.IsCompleted);
        standby.Thaw();
        await insert;

        await primary.KillAsync();
        await standby.PromoteAsync();
        Assert.Equal(1, await Sql.ExecuteAsync(standby.ConnectionString(database.Name), "DELETE FROM note"));
    }

    [PostgreSqlFact]
    public async Task A_killed_server_recovers_from_a_crash_and_a_restore_takes_commits_back()
    {
        await using var server = await PostgreSqlServer.CreateAsync();
        var database = await TestDatabase.CreateAsync(server);
        await database.ExecuteAsync("CREATE TABLE note AS SELECT 1 AS id");
        var dump = await server.DumpAsync(database.Name);
        await database.ExecuteAsync("UPDATE note SET id = 2");

        await server.KillAsync();
        await server.StartAsync();
        Assert.Contains("not properly shut down", server.Log);
        Assert.Equal(2, await database.ScalarAsync<int>("SELECT id FROM note"));

        await server.RestoreAsync(dump, database.Name);
        Assert.Equal(1, await database.ScalarAsync<int>("SELECT id FROM note"));
    }

    [PostgreSqlFact]
    public async Task A_role_must_give_its_password()
    {
        await using var database = await TestDatabase.CreateAsync();
        var login = await database.CreateRoleAsync();
        Assert.Equal(login.Username, await Sql.ScalarAsync<string>(login.ConnectionString, "SELECT current_user"));

        login.Password = "wrong";
        var error = await Assert.ThrowsAsync<PostgresException>(() =>
            Sql.ExecuteAsync(login.ConnectionString, "SELECT 1")
        );

        Assert.Equal(PostgresErrorCodes.InvalidPassword, error.SqlState);
    }

    [SkipNoticeFact]
    public async Task The_pooler_gives_a_clients_session_to_another_between_transactions()
    {
        await using var database = await TestDatabase.CreateAsync();
        var pooled = await database.PgBouncerConnectionStringAsync();
        await using var source = NpgsqlDataSource.Create(pooled);
        await using var staysOpen = await source.OpenConnectionAsync();
        await using var command = new NpgsqlCommand("SELECT pg_backend_pid()", staysOpen);
        var session = (int)await command.ExecuteScalarAsync();

        await Gate.UntilAsync(() => Sql.ScalarAsync<bool>(pooled, "SELECT pg_backend_pid() = $1", session));
    }
}
