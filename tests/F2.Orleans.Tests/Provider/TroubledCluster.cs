using System.Text;
using F2.TestClient;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Configuration;

namespace F2.Orleans.Tests.Provider;

/// <summary>
/// A silo on which each of <see cref="Failures.Calls"/> fails, behind the gateway of another that has no such grains.
/// </summary>
public sealed class TroubledCluster : IAsyncLifetime, IDisposable
{
    private const string DamagedText = "to be damaged";

    private readonly TempDirectory _root = new();
    private readonly LoopbackCluster _cluster = new();

    public IServiceProvider Gateway { get; private set; } = null!;

    public IServiceProvider Silo { get; private set; } = null!;

    public int GatewayPort => _cluster.GatewayPort;

    public async Task InitializeAsync()
    {
        await StoreUnreadableStatesAsync();
        Gateway = await _cluster.StartSiloAsync(silo =>
            silo.AddF2GrainStorage("other", options => options.DataDirectory = _root["other"])
                .Services.PostConfigure<GrainTypeOptions>(RemoveFailingGrains)
        );
        Silo = await _cluster.StartSiloAsync(silo =>
            silo.AddF2GrainStorage(options => options.DataDirectory = _root["default"])
                .AddF2GrainStorage(FailingGrain.AwayProvider, options =>
                {
                    options.DataDirectory = _root["occupied/away"];
                    options.InitialSiloCount = 2;
                    options.OwnerWaitTimeout = TimeSpan.FromMilliseconds(20);
                })
        );
        await File.WriteAllTextAsync(_root["occupied/notes.txt"], "someone else's");
        await _cluster.UntilSilosKnowEachOtherAsync();
    }

    public async Task DisposeAsync() => await _cluster.DisposeAsync();

    public void Dispose() => _root.Dispose();

    private static void RemoveFailingGrains(GrainTypeOptions options) =>
        options.Classes.ExceptWith([typeof(FailingGrain), typeof(StrandedGrain), typeof(UnreadableGrain)]);

    private async Task StoreUnreadableStatesAsync()
    {
        await using (var silo = await TestSilo.StartAsync(_root["default"]))
        {
            await StoreAsync(silo, Trouble.WrongType, "not a note");
            await StoreAsync(silo, Trouble.Damage, new Note { Text = DamagedText });
        }

        var log = Directory.GetFiles(_root["default"], "hot-*").Single();
        var bytes = await File.ReadAllBytesAsync(log);
        var text = Encoding.UTF8.GetBytes(DamagedText);
        for (var at = bytes.AsSpan().IndexOf(text); at >= 0; at = bytes.AsSpan().IndexOf(text))
        {
            bytes[at] ^= 1;
        }

        await File.WriteAllBytesAsync(log, bytes);
    }

    private static async Task StoreAsync<T>(TestSilo silo, Trouble trouble, T state)
    {
        var failing = silo.Client.GetGrain<IFailingGrain>(Failures.GrainKey).GetGrainId();
        await silo.Storage.WriteStateAsync($"{trouble}", failing, new GrainState<T>(state));
        var unreadable = silo.Client.GetGrain<IUnreadableGrain>($"{trouble}").GetGrainId();
        await silo.Storage.WriteStateAsync("state", unreadable, new GrainState<T>(state));
    }
}
