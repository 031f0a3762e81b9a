using F2.Storage;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Options;
using Orleans.Storage;

namespace F2.Orleans.Tests.Provider;

public sealed class RegistrationTests : IDisposable
{
    private readonly TempDirectory _directory = new();

    public void Dispose() => _directory.Dispose();

    [Fact]
    public async Task With_no_options_each_provider_gets_a_logged_directory_of_its_own_under_the_content_root()
    {
        await using var silo = await TestSilo.StartAsync(
            silo => silo.AddF2GrainStorage().AddF2GrainStorage("../other").AddF2GrainStorage(".."),
            cluster => cluster.ConfigureSiloHost((_, host) => host.Environment.ContentRootPath = _directory.Path)
        );
        await silo.Client.GetGrain<INoteGrain>("a").Write("text");

        foreach (var folder in new[] { "Default", "..%2Fother", ".%2E" })
        {
            var path = Path.Combine(_directory.Path, "f2-data", "tests", folder);
            Assert.True(File.Exists(Path.Combine(path, "manifest.f2")));
            Assert.Contains(silo.Log.Entries, entry =>
                entry.Text.StartsWith($"Opened the store in '{path}'", StringComparison.Ordinal)
            );
        }

        var options = silo.Services.GetOptionsByName<F2GrainStorageOptions>("Default");
        Assert.Equal((256L << 20, F2Durability.Synced), (options.MemoryBudgetBytes, options.Durability));
    }

    [Fact]
    public async Task Two_named_providers_keep_their_own_state_and_options()
    {
        await using var silo = await TestSilo.StartAsync(silo =>
            silo.AddF2GrainStorage("one", options => options.DataDirectory = _directory["one"])
                .AddF2GrainStorage("two", (OptionsBuilder<F2GrainStorageOptions> builder) =>
                    builder.Configure(options => options.DataDirectory = _directory["two"])
                )
                .AddF2GrainStorage("two", options => options.IoBackend = F2IoBackend.Portable)
        );
        var (one, two) = (
            silo.Services.GetRequiredKeyedService<IGrainStorage>("one"),
            silo.Services.GetRequiredKeyedService<IGrainStorage>("two")
        );
        var (grain, state) = (GrainId.Create("note", "a"), new GrainState<string>("in one"));

        await one.WriteStateAsync("state", grain, state);
        await two.ReadStateAsync("state", grain, state);
        Assert.False(state.RecordExists);
        await one.ReadStateAsync("state", grain, state);
        Assert.Equal("in one", state.State);
        Assert.Equal(
            F2IoBackend.Portable,
            silo.Services.GetRequiredKeyedService<F2GrainStorage>("two").GetStatistics().IoBackend
        );
    }

    [Fact]
    public async Task Configuration_alone_adds_a_provider()
    {
        await using var silo = await PlainHost.StartAsync(
            silo => silo.Services.AddKeyedSingleton<IGrainStorageSerializer, OrleansGrainStorageSerializer>("binary"),
            configuration =>
                configuration.AddInMemoryCollection(
                    new Dictionary<string, string?>
                    {
                        ["Orleans:GrainStorage:Default:ProviderType"] = "F2",
                        ["Orleans:GrainStorage:Default:DataDirectory"] = _directory.Path,
                        ["Orleans:GrainStorage:Default:MemoryBudgetBytes"] = "33554432",
                        ["Orleans:GrainStorage:Default:SerializerKey"] = "binary",
                    }
                )
        );

        Assert.True((await silo.Grains.GetGrain<INoteGrain>("a").Write("text")).Exists);
        var options = silo.Services.GetOptionsByName<F2GrainStorageOptions>("Default");
        Assert.Equal((_directory.Path, 32L << 20), (options.DataDirectory, options.MemoryBudgetBytes));
        Assert.IsType<OrleansGrainStorageSerializer>(options.GrainStorageSerializer);
    }

    [Fact]
    public async Task An_invalid_option_stops_the_start_and_is_named()
    {
        var failure = await PlainHost.RefusalAsync(silo =>
            silo.AddF2GrainStorage(options =>
                (options.DataDirectory, options.MemoryBudgetBytes) = (_directory["store"], 256)
            )
        );
        Assert.Contains("F2 grain storage 'Default' has an invalid option. MemoryBudgetBytes is 256", failure);
        Assert.False(Directory.Exists(_directory["store"]));
    }

    [Fact]
    public async Task A_directory_of_another_service_or_provider_is_refused_and_left_as_it_is()
    {
        await using (var silo = await PlainHost.StartAsync(In(_directory.Path), serviceId: "shop"))
        {
            await silo.Grains.GetGrain<INoteGrain>("a").Write("text");
        }

        var before = TempDirectory.Fingerprint(_directory.Path);
        Assert.Contains(
            "belongs to service 'shop', provider 'Default', not to service 'bank', provider 'Default'",
            await PlainHost.RefusalAsync(In(_directory.Path), serviceId: "bank")
        );
        Assert.Contains(
            "not to service 'shop', provider 'other'",
            await PlainHost.RefusalAsync(In(_directory.Path, "other"), serviceId: "shop")
        );
        Assert.Equal(before, TempDirectory.Fingerprint(_directory.Path));
    }

    [Fact]
    public async Task A_directory_that_another_provider_or_silo_has_open_is_refused()
    {
        Assert.Contains("is in use", await PlainHost.RefusalAsync(In(_directory["a"]) + In(_directory["a"], "other")));

        await using var first = await TestSilo.StartAsync(_directory["b"]);
        Assert.Contains("is in use", await PlainHost.RefusalAsync(In(_directory["b"])));
        Assert.True((await first.Client.GetGrain<INoteGrain>("a").Write("text")).Exists);
    }

    [Fact]
    public async Task A_directory_that_cannot_be_written_stops_the_start()
    {
        await File.WriteAllTextAsync(_directory["file"], "");
        Assert.Contains("cannot be written", await PlainHost.RefusalAsync(In(_directory["file"])));
    }

    private static Action<ISiloBuilder> In(string directory, string name = "Default") =>
        silo => silo.AddF2GrainStorage(name, options => options.DataDirectory = directory);
}
