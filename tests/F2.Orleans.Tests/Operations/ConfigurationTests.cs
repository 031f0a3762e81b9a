using System.Globalization;
using F2.Orleans.Hosting;
using F2.Storage;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Orleans.Tests.Operations;

public sealed class ConfigurationTests : IDisposable
{
    private readonly TempDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Theory]
    [InlineData("268435456", 256L << 20)]
    [InlineData("256MB", 256L << 20)]
    [InlineData(" 256 MiB ", 256L << 20)]
    [InlineData("256\u00A0MIB", 256L << 20)]
    [InlineData("256Mi", 256L << 20)]
    [InlineData("256m", 256L << 20)]
    [InlineData("1.5gb", 3L << 29)]
    [InlineData("1,5 GiB", 3L << 29)]
    [InlineData(".5G", 1L << 29)]
    [InlineData("268,435,456", 256L << 20)]
    [InlineData("268.435.456 bytes", 256L << 20)]
    [InlineData("268_435_456", 256L << 20)]
    [InlineData("0", 0L)]
    [InlineData("1,500MB", null)]
    [InlineData("1.5", null)]
    [InlineData("256 MBs", null)]
    [InlineData("-1MB", null)]
    [InlineData("MB", null)]
    [InlineData("99999999999TB", null)]
    [InlineData("999999999999999999999999999999999", null)]
    public void A_size_reads_the_same_under_every_culture(string text, long? bytes)
    {
        foreach (var culture in new[] { "", "de-DE", "fr-FR", "tr-TR", "ar-SA" })
        {
            CultureInfo.CurrentCulture = CultureInfo.GetCultureInfo(culture);
            Assert.Equal(bytes, Quantity.ParseSize(text));
        }
    }

    [Theory]
    [InlineData("500ms", 500)]
    [InlineData("1.5 s", 1500)]
    [InlineData("2min", 120_000)]
    [InlineData("1.5 days", 129_600_000)]
    [InlineData("00:00:20", 20_000)]
    [InlineData("20", null)]
    [InlineData("soon", null)]
    public void A_time_needs_its_unit(string text, int? milliseconds) =>
        Assert.Equal(milliseconds, (int?)Quantity.ParseTime(text)?.TotalMilliseconds);

    [Fact]
    public async Task JSON_and_environment_variables_set_every_option_and_a_relative_path_starts_at_the_content_root()
    {
        var prefix = $"F2TEST{Guid.NewGuid():N}_";
        Environment.SetEnvironmentVariable(
            $"{prefix}Orleans__GrainStorage__Default__DATADIRECTORY",
            "mes données/état"
        );
        Environment.SetEnvironmentVariable($"{prefix}Orleans__GrainStorage__Default__ServiceKey", "from-aspire");
        var json = """
            { "Orleans": { "GrainStorage": { "Default": {
              "ProviderType": "F2", "MemoryBudgetBytes": "32 MiB", "readCacheBytes": 0, "Durability": "interval", "SyncInterval": "250ms", "IoBackend": "Portable",
              "InitialSiloCount": 1, "OwnerWaitTimeout": "00:00:07", "HandoffBytesPerSecond": "1.5MB/s", "MoveInFrom": "old", "SerializerKey": null
            } } } }
            """;

        await using var silo = await PlainHost.StartAsync(
            silo => silo.AddMemoryGrainStorage("old"),
            configuration => configuration.AddJsonStream(new MemoryStream(json.Utf8())).AddEnvironmentVariables(prefix),
            contentRoot: _directory.Path
        );

        Assert.True((await silo.Grains.GetGrain<INoteGrain>("a").Write("text")).Exists);
        Assert.True(File.Exists(_directory["mes données/état/manifest.f2"]));
        var options = silo.Services.GetOptionsByName<F2GrainStorageOptions>("Default");
        Assert.Equal(
            (32L << 20, 0L, F2Durability.Interval, 250.0, F2IoBackend.Portable, 7.0, 3L << 19, "old"),
            (
                options.MemoryBudgetBytes,
                options.ReadCacheBytes!.Value,
                options.Durability,
                options.SyncInterval.TotalMilliseconds,
                options.IoBackend,
                options.OwnerWaitTimeout.TotalSeconds,
                options.HandoffBytesPerSecond,
                options.MoveInFrom!
            )
        );
    }

    [Fact]
    public void Every_option_has_a_key()
    {
        var names = typeof(F2GrainStorageOptions)
            .GetProperties()
            .Select(property => property.Name)
            .Except([nameof(F2GrainStorageOptions.GrainStorageSerializer)]);
        var section = new ConfigurationBuilder()
            .AddInMemoryCollection([new("Default:Unknown", "")])
            .Build()
            .GetSection("Default");

        var listed = Assert
            .Throws<OrleansConfigurationException>(() =>
                new ConfigurationReader(new(), new ServiceCollection().BuildServiceProvider()).Read(section)
            )
            .Message;

        Assert.All(names, name => Assert.Contains(name, listed));
    }

    [Theory]
    [InlineData(
        "DataDirectroy",
        "x",
        "'Orleans:GrainStorage:Default:DataDirectroy' is not an option. The options are DataDirectory,"
    )]
    [InlineData(
        "MemoryBudgetBytes",
        "lots",
        "'Orleans:GrainStorage:Default:MemoryBudgetBytes' is 'lots', but must be a size such as"
    )]
    [InlineData("MemoryBudgetBytes", "256", "MemoryBudgetBytes is 256, but must be between")]
    [InlineData("MemoryBudgetBytes:Value", "1GB", "MemoryBudgetBytes' has settings below it")]
    [InlineData("Durability", "Sync", "Durability' is 'Sync', but must be one of Synced, Interval, CheckpointOnly")]
    [InlineData("SyncInterval", "5", "SyncInterval' is '5', but must be a time such as")]
    [InlineData("DataDirectory", "", "DataDirectory is '', but must be")]
    [InlineData("SerializerKey", "none", "SerializerKey' is 'none', but must be the key under which")]
    [InlineData("MoveInFrom", "Redis", "MoveInFrom is 'Redis', but must be the name of another grain storage provider")]
    [InlineData("MoveInFrom", "Default", "MoveInFrom is 'Default', but must be the name of another")]
    public async Task A_misspelt_key_or_a_bad_value_stops_the_start_and_is_named(
        string key,
        string value,
        string message
    )
    {
        var failure = await PlainHost.RefusalAsync(
            _ => { },
            configuration =>
                configuration
                    .AddInMemoryCollection([
                        new("Orleans:GrainStorage:Default:ProviderType", "F2"),
                        new("Orleans:GrainStorage:Default:DataDirectory", _directory["store"]),
                    ])
                    .AddInMemoryCollection([new($"Orleans:GrainStorage:Default:{key}", value)])
        );

        Assert.Contains(message, failure);
        Assert.False(Directory.Exists(_directory["store"]));
    }
}
