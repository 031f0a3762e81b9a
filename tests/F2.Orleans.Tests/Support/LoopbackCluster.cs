using System.Net;
using F2.TestClient;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Orleans.TestingHost;

namespace F2.Orleans.Tests.Support;

/// <summary>
/// Silos on real sockets, which other processes can join or call. The first holds the membership table, and has the
/// only gateway.
/// </summary>
internal sealed class LoopbackCluster : IAsyncDisposable
{
    private const int MaxSilos = 10;

    private readonly TestClusterPortAllocator _ports = new();
    private readonly Stack<IHost> _hosts = [];
    private readonly List<IServiceProvider> _silos = [];
    private int _usedPorts;

    public LoopbackCluster() => (PrimaryPort, GatewayPort) = _ports.AllocateConsecutivePortPairs(MaxSilos);

    public int PrimaryPort { get; }

    public int GatewayPort { get; }

    public int TakeSiloPort()
    {
        Assert.True(_usedPorts < MaxSilos);
        return PrimaryPort + _usedPorts++;
    }

    public async Task<IServiceProvider> StartSiloAsync(Action<ISiloBuilder> configure)
    {
        var port = TakeSiloPort();
        var gatewayPort = port == PrimaryPort ? GatewayPort : 0;
        var primary = new IPEndPoint(IPAddress.Loopback, PrimaryPort);
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.UseOrleans(silo =>
            configure(silo.UseLocalhostClustering(port, gatewayPort, primary, "tests", FailureClient.ClusterId))
        );
        var services = await StartAsync(builder.Build());
        _silos.Add(services);
        return services;
    }

    public Task<IServiceProvider> StartClientAsync(Action<IServiceProvider>? beforeStart = null)
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.UseOrleansClient(client =>
            client.UseLocalhostClustering(GatewayPort, "tests", FailureClient.ClusterId)
        );
        var host = builder.Build();
        beforeStart?.Invoke(host.Services);
        return StartAsync(host);
    }

    /// <summary>A silo places grains on another only once it has that one's grain types.</summary>
    public Task UntilSilosKnowEachOtherAsync() =>
        Gate.UntilAsync(() =>
            _silos.TrueForAll(silo =>
                silo.GetRequiredService<IClusterManifestProvider>().Current.Silos.Count == _silos.Count
            )
        );

    public async ValueTask DisposeAsync()
    {
        while (_hosts.TryPop(out var host))
        {
            await host.StopAsync();
            await ((IAsyncDisposable)host).DisposeAsync();
        }

        _ports.Dispose();
    }

    private async Task<IServiceProvider> StartAsync(IHost host)
    {
        await host.StartAsync();
        _hosts.Push(host);
        return host.Services;
    }
}
