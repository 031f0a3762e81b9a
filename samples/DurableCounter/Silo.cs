using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Orleans.Configuration;

namespace DurableCounter;

internal static class Silo
{
    public const long MemoryBudgetBytes = 16 << 20;

    public static void AddSilo(this IHostApplicationBuilder builder, string dataDirectory)
    {
        builder.Logging.SetMinimumLevel(LogLevel.Error).AddFilter("F2", LogLevel.Warning);
        builder.UseOrleans(silo =>
        {
            silo.UseLocalhostClustering(FreePort(), gatewayPort: 0, serviceId: "durable-counter");

            // AddF2GrainStorage() alone would do. The smallest budget is set so that the state outgrows it quickly.
            silo.AddF2GrainStorage(options =>
            {
                options.DataDirectory = dataDirectory;
                options.MemoryBudgetBytes = MemoryBudgetBytes;
            });

            // Idle grains deactivate after seconds instead of minutes, so that a short run shows them coming back.
            silo.Services.Configure<GrainCollectionOptions>(options =>
            {
                options.CollectionQuantum = TimeSpan.FromMilliseconds(500);
                options.CollectionAge = TimeSpan.FromSeconds(1);
            });
        });
    }

    private static int FreePort()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return ((IPEndPoint)listener.LocalEndpoint).Port;
    }
}
