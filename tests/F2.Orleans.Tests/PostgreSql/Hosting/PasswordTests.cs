using System.Text.Json;
using F2.TestServers;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Logging;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>No password reaches a log, an error, a health report or a status. The silos log at every level.</summary>
public sealed class PasswordTests : IDisposable
{
    private const string Password = "hunter2";

    private readonly TempDirectory _directory = new();
    private readonly RecordingLogger _log = new();

    private string Log => string.Join('\n', _log.Entries.Select(entry => entry.Text));

    public void Dispose() => _directory.Dispose();

    [PostgreSqlTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_silo_shows_none_while_it_works_or_while_PostgreSQL_is_away(bool usesDataSource)
    {
        await using var database = await TestDatabase.CreateAsync();
        var role = await database.CreateRoleAsync();
        await database.ExecuteAsync($"GRANT CREATE ON DATABASE {database.Name} TO {role.Username}");
        using var proxy = new TcpProxy(role.ConnectionString);

        // With this, Npgsql leaves the password in the data source's connection string.
        var connectionString = $"{proxy.ConnectionString};Persist Security Info=true";
        await using var source = NpgsqlDataSource.Create(connectionString);
        List<string> shown = [];
        await using (var silo = await PlainHost.StartAsync(AddProvider))
        {
            var storage = silo.Services.GetRequiredService<F2GrainStorage>();
            await storage.PutAsync("key", "text");
            var status = await storage.GetClusterStatusAsync();
            shown.Add(JsonSerializer.Serialize(status.Stores.Select(store => store.Location)));

            proxy.Cut();
            var failures = await Task.WhenAll(
                Assert.ThrowsAsync<F2UnavailableException>(() => storage.PutAsync("key", "text")),
                Assert.ThrowsAsync<F2UnavailableException>(() => storage.GetClusterStatusAsync()),
                Assert.ThrowsAsync<F2UnavailableException>(() => storage.ListStatesAsync().CountAsync().AsTask())
            );
            shown.AddRange(failures.Select(failure => failure.ToString()));
            var health = await silo.Services.GetRequiredService<HealthCheckService>().CheckHealthAsync();
            Assert.Equal(HealthStatus.Degraded, health.Status);
            shown.AddRange(health.Entries.Values.Select(entry => $"{entry.Description} {entry.Exception}"));
            proxy.Heal();
        }

        Assert.Contains("LeaseDuration: 00:00:10", Log);
        Assert.All([Log, .. shown], text => Assert.DoesNotContain(role.Password!, text));

        void AddProvider(ISiloBuilder silo)
        {
            Prepare(silo, ownerWaitSeconds: 4).Services.AddHealthChecks().AddF2Check();
            if (usesDataSource)
            {
                silo.AddF2PostgreSqlGrainStorage(source);
            }
            else
            {
                silo.AddF2PostgreSqlGrainStorage(connectionString);
            }
        }
    }

    [PostgreSqlFact]
    public async Task A_wrong_password_stops_the_start_and_is_not_shown()
    {
        await using var database = await TestDatabase.CreateAsync();
        var role = await database.CreateRoleAsync();
        role.Password = Password;

        var refusal = await PlainHost.RefusalAsync(silo =>
            Prepare(silo, ownerWaitSeconds: 20).AddF2PostgreSqlGrainStorage(role.ConnectionString)
        );

        Assert.Contains("Check the user name and the password", refusal);
        Assert.DoesNotContain(Password, refusal + Log);
    }

    [Theory]
    [InlineData("Host=127.0.0.1;Port=PORT;Username=me;Password=hunter2", "Check that the server runs")]
    [InlineData("postgres://me:hunter2@127.0.0.1:PORT/shop", "Check that the server runs")]
    [InlineData("Host=127.0.0.1;Port=PORT;Username=me Password=hunter2", "The connection string is malformed")]
    [InlineData("Host=127.0.0.1;Port=PORT;Password=a;hunter2=b", "The connection string is malformed")]
    public async Task A_server_out_of_reach_or_a_malformed_string_stops_the_start_without_showing_it(
        string template,
        string explanation
    )
    {
        using var closed = new ClosedPort();
        var connectionString = template.Replace("PORT", $"{closed.Number}");

        var refusal = await PlainHost.RefusalAsync(silo => Prepare(silo).AddF2PostgreSqlGrainStorage(connectionString));

        Assert.Contains(explanation, refusal);
        Assert.DoesNotContain(Password, refusal + Log);
    }

    [Fact]
    public async Task A_data_source_whose_user_name_has_run_into_the_password_is_refused()
    {
        using var closed = new ClosedPort();
        await using var source = NpgsqlDataSource.Create(
            $"Host=127.0.0.1;Port={closed.Number};Username=me Password={Password}"
        );

        var refusal = await PlainHost.RefusalAsync(silo => Prepare(silo).AddF2PostgreSqlGrainStorage(source));

        Assert.Contains("The connection string is malformed", refusal);
        Assert.DoesNotContain(Password, refusal + Log);
    }

    [Fact]
    public async Task A_connection_string_in_place_of_the_providers_name_is_not_shown()
    {
        var refusal = await PlainHost.RefusalAsync(silo =>
            silo.AddF2PostgreSqlGrainStorage($"Password={Password}", options => options.Schema = "shop")
        );

        Assert.Contains("is a connection string", refusal);
        Assert.DoesNotContain(Password, refusal);
    }

    private ISiloBuilder Prepare(ISiloBuilder silo, int ownerWaitSeconds = 1) =>
        silo.ConfigureLogging(logging => logging.AddProvider(_log).SetMinimumLevel(LogLevel.Trace))
            .AddF2PostgreSqlGrainStorage(options =>
            {
                options.DataDirectory = _directory.Path;
                options.MemoryBudgetBytes = 16 << 20;
                options.OwnerWaitTimeout = TimeSpan.FromSeconds(ownerWaitSeconds);
            });
}
