using F2.Orleans.PostgreSql;
using F2.Storage;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>The ways to add the provider, in code and by configuration.</summary>
public sealed class PostgreSqlRegistrationTests : ModeTests, IOverPostgreSql
{
    private const string Section = "Orleans:GrainStorage:Default";

    private string ConnectionString => Mode.Database.ConnectionString;

    [ModeTheory]
    [InlineData("connection string")]
    [InlineData("data source")]
    [InlineData("options")]
    public async Task One_line_adds_the_default_provider_or_a_named_one_and_a_data_source_is_left_open(string overload)
    {
        await using var source = NpgsqlDataSource.Create(ConnectionString);
        Action<F2PostgreSqlOptions> options = options => options.ConnectionString = ConnectionString;
        Action<ISiloBuilder> addBoth = overload switch
        {
            "connection string" => silo =>
                silo.AddF2PostgreSqlGrainStorage(ConnectionString)
                    .AddF2PostgreSqlGrainStorage("named", ConnectionString),
            "data source" => silo =>
                silo.AddF2PostgreSqlGrainStorage(source).AddF2PostgreSqlGrainStorage("named", source),
            _ => silo => silo.AddF2PostgreSqlGrainStorage(options).AddF2PostgreSqlGrainStorage("named", options),
        };

        await using (var silo = await PlainHost.StartAsync(addBoth, contentRoot: Root.Path))
        {
            await silo.Grains.GetGrain<INoteGrain>("key").Write("text");
            await silo.Services.GetRequiredKeyedService<F2GrainStorage>("named").PutAsync("key", "text");
        }

        await using var command = source.CreateCommand(
            "SELECT string_agg(provider || ' ' || grain_type, ', ' ORDER BY grain_type) FROM f2.grain_state"
        );
        Assert.Equal("named direct, Default note", await command.ExecuteScalarAsync());
        Assert.True(Directory.Exists(Root["f2-data/tests/named/cache"]));
    }

    [ModeFact]
    public async Task Configuration_alone_adds_it_from_a_URL_and_sets_every_option_of_this_mode()
    {
        var role = await Mode.Database.CreateRoleAsync();
        await Mode.Database.ExecuteAsync($"ALTER ROLE {role.Username} PASSWORD 'a@b/c;d'");
        await Mode.Database.ExecuteAsync($"GRANT CREATE ON DATABASE {role.Database} TO {role.Username}");
        var url = $"postgres://{role.Username}:a%40b%2Fc%3Bd@{role.Host}:{role.Port}/{role.Database}";

        await using var silo = await StartAsync([
            ($"{Section}:ConnectionString", url),
            ($"{Section}:DataDirectory", "mes données"),
            ($"{Section}:MemoryBudgetBytes", "32 MiB"),
            ($"{Section}:MaxDiskBytes", "1GB"),
            ($"{Section}:leaseduration", "15s"),
            ($"{Section}:Schema", "shop"),
        ]);

        await AssertWritesReachAsync(silo, schema: "shop");
        var options = silo.Services.GetOptionsByName<F2PostgreSqlOptions>("Default");
        Assert.Equal(32 << 20, options.MemoryBudgetBytes);
        Assert.Equal(1 << 30, options.MaxDiskBytes);
        Assert.Equal(TimeSpan.FromSeconds(15), options.LeaseDuration);
        Assert.True(Directory.Exists(Root["mes données/cache"]));
    }

    /// <summary>Aspire sets <c>ServiceKey</c> to its resource's name, and a connection string of that name.</summary>
    [ModeTheory]
    [InlineData("ConnectionName")]
    [InlineData("ServiceKey")]
    public async Task A_name_stands_for_an_entry_of_the_connection_strings(string key)
    {
        await using var silo = await StartAsync([
            ($"{Section}:{key}", "shop"),
            ("ConnectionStrings:shop", ConnectionString),
        ]);

        await AssertWritesReachAsync(silo);
    }

    [ModeFact]
    public async Task A_keyed_data_source_comes_before_a_connection_string_of_the_same_name()
    {
        await using var source = NpgsqlDataSource.Create(ConnectionString);

        await using var silo = await StartAsync(
            [($"{Section}:ServiceKey", "shop"), ("ConnectionStrings:shop", "malformed")],
            silo => silo.Services.AddKeyedSingleton("shop", source)
        );

        await AssertWritesReachAsync(silo);
    }

    [ModeFact]
    public async Task A_wait_that_outlasts_the_response_timeout_of_Orleans_is_warned_of()
    {
        await using var silo = await StartSiloAsync(options => options.OwnerWaitTimeout = TimeSpan.FromMinutes(30));

        Assert.Single(silo.Log.Problems, problem => problem.Contains("Lower OwnerWaitTimeout"));
    }

    [ModeFact]
    public async Task Each_option_that_has_no_effect_here_is_warned_of()
    {
        await using var silo = await StartSiloAsync(options =>
        {
            options.InitialSiloCount = 3;
            options.Durability = F2Durability.Interval;
            options.SyncInterval = TimeSpan.FromSeconds(7);
            options.HandoffBytesPerSecond = 1 << 20;
        });

        await silo.Storage.PutAsync("key", "text");
        Assert.All(["InitialSiloCount", "Durability", "SyncInterval", "HandoffBytesPerSecond"], option =>
            Assert.Single(silo.Log.Problems, problem => problem.Contains($"ignores {option} over PostgreSQL"))
        );
    }

    [ModeFact]
    public async Task An_embedded_provider_runs_beside_it_and_neither_sees_the_others_state()
    {
        await using var cluster = NewCluster(
            configure: (silo, directory) => silo.AddF2GrainStorage("embedded", options =>
                {
                    options.DataDirectory = $"{directory}-embedded";
                    options.MemoryBudgetBytes = 16 << 20;
                    options.InitialSiloCount = 2;
                })
        );
        await cluster.StartAsync("a", "b");
        await cluster.UntilBalancedAsync("a", stores: 2);
        var keys = Enumerable.Range(0, 40).Select(key => $"{key}").ToList();

        await Task.WhenAll(keys.Select(key => cluster.Storage("a").PutAsync(key, "in PostgreSQL")));
        await Task.WhenAll(keys.Select(key => EmbeddedOn("a").PutAsync(key, "embedded")));

        var overPostgreSql = await Task.WhenAll(keys.Select(cluster.Storage("b").GetAsync));
        var embedded = await Task.WhenAll(keys.Select(EmbeddedOn("b").GetAsync));
        Assert.All(overPostgreSql, state => Assert.Equal("in PostgreSQL", state.State));
        Assert.All(embedded, state => Assert.Equal("embedded", state.State));
        Assert.DoesNotContain(cluster.Log.Problems, problem => problem.Contains(" ignores "));
        var refusal = await Assert.ThrowsAsync<NotSupportedException>(() => EmbeddedOn("a").WaitForRowsAsync());
        Assert.Contains("Use ListStatesAsync", refusal.Message);

        F2GrainStorage EmbeddedOn(string silo) =>
            cluster[silo].ServiceProvider.GetRequiredKeyedService<F2GrainStorage>("embedded");
    }

    private Task<PlainHost> StartAsync((string Key, string Value)[] settings, Action<ISiloBuilder>? configure = null)
    {
        Dictionary<string, string?> values = settings.ToDictionary();
        values[$"{Section}:ProviderType"] = "F2PostgreSql";
        return PlainHost.StartAsync(
            silo => configure?.Invoke(silo),
            configuration => configuration.AddInMemoryCollection(values),
            contentRoot: Root.Path
        );
    }

    private async Task AssertWritesReachAsync(PlainHost silo, string schema = "f2")
    {
        await silo.Grains.GetGrain<INoteGrain>("key").Write("text");
        await silo.Services.GetRequiredService<F2GrainStorage>().WaitForRowsAsync();
        Assert.Equal(
            "text",
            await Mode.Database.ScalarAsync<string>($"SELECT json->>'Text' FROM {schema}.grain_state")
        );
    }
}
