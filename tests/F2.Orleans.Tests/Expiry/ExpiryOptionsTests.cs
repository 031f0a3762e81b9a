using F2.Orleans.Expiry;
using F2.Orleans.Records;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;

namespace F2.Orleans.Tests.Expiry;

public sealed class ExpiryOptionsTests : IDisposable
{
    private readonly TempDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Theory]
    [InlineData("cart", "other", 1)]
    [InlineData("other", "session", 2)]
    [InlineData("cart", "session", 2)]
    [InlineData("box`1[[int]]", "session", 3)]
    [InlineData("cart", "audit", null)]
    [InlineData("Cart", "Session", null)]
    [InlineData("cartoon", "sessions", null)]
    public void A_state_gets_the_longer_time_of_those_that_name_it_exactly(string type, string state, int? days)
    {
        var options = new F2ExpiryOptions
        {
            ByGrainType = { ["cart"] = TimeSpan.FromDays(1), ["box`1"] = TimeSpan.FromDays(3) },
            ByStateName = { ["session"] = TimeSpan.FromDays(2), ["audit"] = Timeout.InfiniteTimeSpan },
        };

        var time = new TimesToLive(options).Of(GrainKey.Encode(GrainId.Create(type, "key"), state));

        Assert.Equal(days, (int?)time?.TotalDays);
    }

    [Fact]
    public async Task Configuration_gives_times_to_live()
    {
        const string Expiry = """
            { "ByGrainType": { "note": "30 days" }, "byStateName": { "a": "90min", "b": "Never" },
              "MaxDowntime": "14d", "TimeProvider": null }
            """;
        await using var silo = await PlainHost.StartAsync(_ => { }, With(Expiry), contentRoot: _directory.Path);

        var options = silo.Services.GetRequiredService<IOptionsMonitor<F2GrainStorageOptions>>().Get("Default").Expiry;

        Assert.Equal(TimeSpan.FromDays(30), options.ByGrainType["note"]);
        Assert.Equal(
            [TimeSpan.FromMinutes(90), Timeout.InfiniteTimeSpan],
            [options.ByStateName["a"], options.ByStateName["b"]]
        );
        Assert.Equal(TimeSpan.FromDays(14), options.MaxDowntime);
    }

    [Theory]
    [InlineData(
        """{ "ByGrainType": { "NoteGrain": "1h" } }""",
        "type 'NoteGrain', and this silo has no such type",
        " note,"
    )]
    [InlineData("""{ "ByGrainType": { "*": "1h" } }""", "this silo has no such type")]
    [InlineData("""{ "ByGrainType": { "note": 30 } }""", "ByGrainType:note' is '30', but must be a time such as")]
    [InlineData("""{ "ByGrainType": { "note": "0s" } }""", "between 1 ms and 36500 days")]
    [InlineData("""{ "ByGrainType": { "note": "9999999999d" } }""", "must be a time such as")]
    [InlineData("""{ "ByStateName": { "audit": "" } }""", "ByStateName:audit' is '', but must be a time")]
    [InlineData("""{ "ByGrainType": "note" }""", "a section with a time to live for each grain type")]
    [InlineData("""{ "note": "1h" }""", "Expiry:note' is not an option", "ByGrainType, ByStateName")]
    [InlineData("\"1h\"", "must have any of ByGrainType")]
    public async Task A_mistake_stops_the_silo_before_it_opens_the_store(string expiry, params string[] explanations)
    {
        var refusal = await PlainHost.RefusalAsync(
            silo => silo.AddF2GrainStorage(options => options.DataDirectory = _directory["store"]),
            With(expiry)
        );

        Assert.All(explanations, explanation => Assert.Contains(explanation, refusal));
        Assert.False(Directory.Exists(_directory["store"]));
    }

    private static Action<IConfigurationBuilder> With(string expiry)
    {
        var json =
            $$"""{ "Orleans": { "GrainStorage": { "Default": { "ProviderType": "F2", "Expiry": {{expiry}} } } } }""";
        return configuration => configuration.AddJsonStream(new MemoryStream(json.Utf8()));
    }
}
