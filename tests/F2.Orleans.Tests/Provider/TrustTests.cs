using System.Reflection;
using F2.Orleans.Cluster.Transport;
using F2.Orleans.Embedded.Backups;
using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Orleans.Routing;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Providers;

namespace F2.Orleans.Tests.Provider;

public interface IProbeExtension : IGrainExtension
{
    Task Probe();
}

public sealed class ProbeExtension : IProbeExtension
{
    public Task Probe() => Task.CompletedTask;
}

/// <summary>The client is connected to the gateway of the first silo only.</summary>
public abstract class TrustTests : ModeTests
{
    /// <summary>Has the form of the sender of a call that a silo makes outside a grain.</summary>
    private const string IdOfASilo = "hosted-127.0.0.1:1@1";

    private readonly LoopbackCluster _cluster = new();

    public override async Task DisposeAsync()
    {
        await _cluster.DisposeAsync();
        await base.DisposeAsync();
    }

    [ModeTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_client_of_a_single_silo_is_refused_whatever_its_id(bool hasTheIdOfASilo)
    {
        var silo = await _cluster.StartSiloAsync(builder => AddStorage(builder, siloCount: 1));
        var client = await StartClientAsync(hasTheIdOfASilo ? IdOfASilo : null);
        var grain = client.GetRequiredService<IGrainFactory>().GetGrain<INoteGrain>("kept");
        var written = await grain.Write("precious");
        var service = StoreCalls.ServiceOn(AddressOf(silo), client);

        await AssertEveryMethodIsRefusedAsync(service);
        var clear = new Operation(OperationKind.Clear, GrainKey.Encode(grain.GetGrainId(), "note"), Epoch: 1);
        await AssertRefusedAsync(service.Execute("Default", new Batch(AddressOf(silo), 1, 1, [clear])));
        var order = new BackupOrder(Guid.NewGuid(), Root["backup"], BackupStep.Stage);
        await AssertRefusedAsync(service.Backup("Default", order));

        var stored = new GrainState<Note>(new Note());
        await silo.GetRequiredService<F2GrainStorage>().ReadStateAsync("note", grain.GetGrainId(), stored);
        Assert.Equal(written.ETag, stored.ETag);
        Assert.False(Directory.Exists(Root["backup"]));
        Assert.Equal("later", (await grain.Write("later")).Text);
    }

    [ModeFact]
    public async Task A_gateway_passes_no_call_on_to_another_store_while_the_silos_answer_each_other()
    {
        var gateway = await _cluster.StartSiloAsync(builder => AddStorage(builder, siloCount: 2));
        var other = await _cluster.StartSiloAsync(builder => AddStorage(builder, siloCount: 2));
        await _cluster.UntilSilosKnowEachOtherAsync();
        var client = await StartClientAsync(IdOfASilo);

        await AssertEveryMethodIsRefusedAsync(StoreCalls.ServiceOn(AddressOf(other), client));

        var grains = client.GetRequiredService<IGrainFactory>();
        await Task.WhenAll(Enumerable.Range(0, 32).Select(i => grains.GetGrain<INoteGrain>($"{i}").Write("both")));
        Assert.Equal(32, await gateway.GetRequiredService<F2GrainStorage>().ListStatesAsync().CountAsync());
    }

    [ModeFact]
    public async Task A_client_is_refused_behind_the_gateway_of_a_silo_that_has_no_store()
    {
        await _cluster.StartSiloAsync(_ => { });
        var silo = await _cluster.StartSiloAsync(builder => AddStorage(builder, siloCount: 1));
        var client = await StartClientAsync(id: null);

        await AssertEveryMethodIsRefusedAsync(StoreCalls.ServiceOn(AddressOf(silo), client));
    }

    [ModeFact]
    public async Task A_client_reaches_the_store_through_no_grain_extension_and_no_management_call()
    {
        var silo = await _cluster.StartSiloAsync(builder =>
        {
            AddStorage(builder, siloCount: 1);
            builder.AddGrainExtension<IProbeExtension, ProbeExtension>();
        });
        var client = await StartClientAsync(id: null);

        await StoreCalls.ServiceOn(AddressOf(silo), silo).AsReference<IProbeExtension>().Probe();
        await AssertRefusedAsync(StoreCalls.ServiceOn(AddressOf(silo), client).AsReference<IProbeExtension>().Probe());

        // Management calls reach a provider only through this interface.
        Assert.Empty(silo.GetKeyedServices<IControllable>("Default"));
    }

    private static SiloAddress AddressOf(IServiceProvider silo) =>
        silo.GetRequiredService<ILocalSiloDetails>().SiloAddress;

    /// <summary>A client picks its own id, and no gateway checks it. Orleans only lacks an option for it.</summary>
    private static void SetClientId(IServiceProvider client, string id)
    {
        var details = typeof(IClusterClient).Assembly.GetType("Orleans.LocalClientDetails", throwOnError: true)!;
        var field = details
            .GetFields(BindingFlags.Instance | BindingFlags.NonPublic)
            .Single(candidate => candidate.FieldType.Name == "ClientGrainId");
        var value = field.FieldType.GetMethod("Create", [typeof(string)])!.Invoke(null, [id]);
        field.SetValue(client.GetRequiredService(details), value);
    }

    private static async Task AssertEveryMethodIsRefusedAsync(IStoreService service)
    {
        Assert.Contains(StoreCalls.Methods, method => method.Name == nameof(IStoreService.Greet));
        foreach (var method in StoreCalls.Methods)
        {
            await AssertRefusedAsync(service.CallAsync(method));
        }
    }

    private static async Task AssertRefusedAsync(Task call)
    {
        var refusal = await Assert.ThrowsAsync<UnauthorizedAccessException>(() => call);
        Assert.Contains("only the silos of its cluster", refusal.Message);
    }

    private void AddStorage(ISiloBuilder silo, int siloCount)
    {
        var directory = Root[$"{Guid.NewGuid()}"];
        Mode.AddStorage(silo, options =>
        {
            options.DataDirectory = directory;
            Mode.ExpectSilos(options, siloCount);
            options.MemoryBudgetBytes = 16 << 20;
        });
    }

    private Task<IServiceProvider> StartClientAsync(string? id) =>
        _cluster.StartClientAsync(client =>
        {
            if (id is not null)
            {
                SetClientId(client, id);
            }
        });

    public sealed class Embedded : TrustTests;

    public sealed class OverPostgreSql : TrustTests, IOverPostgreSql;
}
