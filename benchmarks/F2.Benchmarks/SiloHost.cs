using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Orleans.Storage;

namespace F2.Benchmarks;

/// <summary>
/// Starts a silo on loopback whose storage uses Orleans' binary serializer, so that every provider is measured with the
/// same.
/// </summary>
internal static class SiloHost
{
    public static async Task<IHost> StartAsync(
        Action<ISiloBuilder> configure,
        int? port = null,
        int? primaryPort = null
    )
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder
            .Logging.AddConsole(options => options.LogToStandardErrorThreshold = LogLevel.Trace)
            .SetMinimumLevel(LogLevel.Error)
            .AddFilter("F2", LogLevel.Warning);
        builder.UseOrleans(silo =>
        {
            silo.UseLocalhostClustering(
                port ?? FreePort(),
                gatewayPort: 0,
                primaryPort is { } primary ? new IPEndPoint(IPAddress.Loopback, primary) : null,
                "benchmarks"
            );
            silo.Services.AddSingleton<IGrainStorageSerializer, OrleansGrainStorageSerializer>();
            configure(silo);
        });
        var host = builder.Build();
        await host.StartAsync();
        return host;
    }

    public static int FreePort()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return ((IPEndPoint)listener.LocalEndpoint).Port;
    }
}
