using F2.Storage;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using StackExchange.Redis;

namespace F2.Orleans.Tests.Reminders;

public sealed class ReminderSetupTests : IDisposable
{
    private static readonly string? RedisAddress = Environment.GetEnvironmentVariable("F2_TEST_REDIS");

    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [Theory]
    [InlineData(null, "Default")]
    [InlineData("timers", "timers")]
    public async Task Configuration_puts_reminders_in_the_default_store_or_a_named_one(string? name, string expected)
    {
        await using var silo = await PlainHost.StartAsync(AddTwoProviders, Settings(("ProviderName", name)));

        await silo.Services.Table().RegisterAsync(1);

        foreach (var provider in new[] { "Default", "timers" })
        {
            var storage = silo.Services.GetRequiredKeyedService<F2GrainStorage>(provider);
            Assert.Equal(provider == expected ? 1 : 0, (await storage.Reminders.ReadRangeAsync(0, 0)).Count);
        }
    }

    [Theory]
    [InlineData("ProviderName", "Timers", "'Timers', which this silo lacks")]
    [InlineData("Provider", "timers", "'Orleans:Reminders:Provider' is not an option")]
    public async Task A_misspelt_setting_stops_the_silo(string key, string value, string explanation) =>
        Assert.Contains(explanation, await PlainHost.RefusalAsync(AddTwoProviders, Settings((key, value))));

    [Fact]
    public async Task A_store_without_a_journal_takes_no_reminders()
    {
        var refusal = await PlainHost.RefusalAsync(silo =>
            silo.UseF2Reminders()
                .AddF2GrainStorage(options =>
                {
                    options.DataDirectory = _root.Path;
                    options.Durability = F2Durability.CheckpointOnly;
                })
        );

        Assert.Contains("Set its Durability to Synced or Interval", refusal);
    }

    [RedisFact]
    public async Task Orleans_provider_for_Redis_keeps_the_contract_that_F2_is_held_to()
    {
        await using var silo = await PlainHost.StartAsync(
            silo =>
                silo.UseRedisReminderService(options =>
                    options.ConfigurationOptions = ConfigurationOptions.Parse(RedisAddress!)
                ),
            serviceId: $"{Guid.NewGuid():N}"
        );

        await ReminderContract.CheckAsync(silo.Services.Table());
    }

    private static Action<IConfigurationBuilder> Settings((string Key, string? Value) setting) =>
        configuration =>
            configuration.AddInMemoryCollection([
                new("Orleans:Reminders:ProviderType", "F2"),
                new($"Orleans:Reminders:{setting.Key}", setting.Value),
            ]);

    private void AddTwoProviders(ISiloBuilder silo) =>
        silo.AddF2GrainStorage(options => options.DataDirectory = _root["state"])
            .AddF2GrainStorage("timers", options => options.DataDirectory = _root["timers"]);

    private sealed class RedisFactAttribute : FactAttribute
    {
        public RedisFactAttribute() =>
            Skip = RedisAddress is null ? "Set F2_TEST_REDIS to the address of a Redis server, as .ci/run does." : null;
    }
}
