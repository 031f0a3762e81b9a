using Microsoft.Extensions.Configuration;
using Npgsql;

namespace F2.Orleans.Tests.PostgreSql;

/// <summary>Mistakes that stop a silo before it connects.</summary>
public sealed class BadConfigurationTests : IDisposable
{
    private const string Section = "Orleans:GrainStorage:Default";

    private readonly ClosedPort _closed = new();

    private string ConnectionString => $"Host=127.0.0.1;Port={_closed.Number}";

    public void Dispose() => _closed.Dispose();

    [Fact]
    public async Task One_name_cannot_have_both_modes()
    {
        var refusal = await PlainHost.RefusalAsync(silo =>
            silo.AddF2GrainStorage().AddF2PostgreSqlGrainStorage(ConnectionString)
        );

        Assert.Contains("'Default' is added both embedded and over PostgreSQL", refusal);
    }

    [Theory]
    [InlineData("ConnectionString", "", "ConnectionString is not set, but must be that of a PostgreSQL database")]
    [InlineData("ConectionString", "Password=hunter2", "ConectionString' is not an option. The options are")]
    [InlineData("ConnectionString:Password", "hunter2", "ConnectionString' has settings below it")]
    [InlineData("ConnectionName", "Password=hunter2", "ConnectionName' names neither an entry of 'ConnectionStrings'")]
    [InlineData("ServiceKey", "missing", "ServiceKey' names neither an entry of 'ConnectionStrings'")]
    public async Task A_database_that_is_not_given_properly_stops_the_start(string key, string value, string message)
    {
        var refusal = await RefusalAsync([($"{Section}:{key}", value)]);

        Assert.Contains(message, refusal);
        Assert.DoesNotContain("hunter2", refusal);
    }

    [Theory]
    [InlineData("MemoryBudgetBytes", "256", "MemoryBudgetBytes is 256, but must be between")]
    [InlineData("MaxDiskBytes", "lots", "MaxDiskBytes' is 'lots', but must be a size such as")]
    [InlineData("MaxDiskBytes", "1MB", "MaxDiskBytes is 1048576, but must be at least")]
    [InlineData("LeaseDuration", "10", "LeaseDuration' is '10', but must be a time such as")]
    [InlineData("LeaseDuration", "500ms", "but must be between 1 second and 10 minutes")]
    [InlineData("Schema", "f2; DROP TABLE x", "Schema is 'f2; DROP TABLE x', but must be")]
    [InlineData("DataDirectory", "", "DataDirectory is '', but must be")]
    public async Task A_bad_value_stops_the_start_and_is_named(string key, string value, string message)
    {
        var refusal = await RefusalAsync([
            ($"{Section}:ConnectionString", ConnectionString),
            ($"{Section}:{key}", value),
        ]);

        Assert.Contains(message, refusal);
    }

    [Fact]
    public async Task A_connection_string_and_a_data_source_together_are_refused()
    {
        await using var source = NpgsqlDataSource.Create(ConnectionString);

        var refusal = await PlainHost.RefusalAsync(silo =>
            silo.AddF2PostgreSqlGrainStorage(source).AddF2PostgreSqlGrainStorage(ConnectionString)
        );

        Assert.Contains("must be left out when DataSource is set", refusal);
    }

    private static Task<string> RefusalAsync((string Key, string Value)[] settings)
    {
        Dictionary<string, string?> values = settings.ToDictionary();
        values[$"{Section}:ProviderType"] = "F2PostgreSql";
        return PlainHost.RefusalAsync(_ => { }, configuration => configuration.AddInMemoryCollection(values));
    }
}
