using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Orleans.Storage;

namespace F2.Benchmarks;

/// <summary>
/// Starts a silo on loopback. Every provider is measured with the same serializer: Orleans' binary one, unless its
/// default for storage, which is JSON, is asked for.
/// </summary>
internal static class SiloHost
{
    public static async Task<IHost> StartAsync(
        Action<ISiloBuilder> configure,
        int? port = null,
        int? primaryPort = null,
        bool usesJson = false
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
            if (!usesJson)
            {
                silo.Services.AddSingleton<IGrainStorageSerializer, OrleansGrainStorageSerializer>();
            }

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
