using System.Net;
using System.Net.Sockets;
using Orleans.Configuration;

namespace DurableCounter;

internal static class Silos
{
    public const long MemoryBudgetBytes = 16 << 20;

    /// <summary>Builds silos for one cluster in this process. Each has a directory of its own, as it would on a machine of its own.</summary>
    public static IHost[] Build(string dataDirectory, int count)
    {
        var ports = FreePorts(count);
        return
        [
            .. ports.Select(
                (port, index) =>
                {
                    var builder = Host.CreateApplicationBuilder();
                    builder.AddSilo(
                        count == 1 ? dataDirectory : Path.Combine(dataDirectory, $"silo-{index + 1}-of-{count}"),
                        count,
                        port,
                        ports[0]
                    );
                    return builder.Build();
                }
            ),
        ];
    }

    /// <summary>Adds a silo that is a cluster of its own.</summary>
    public static void AddSilo(this IHostApplicationBuilder builder, string dataDirectory)
    {
        var port = FreePorts(1)[0];
        builder.AddSilo(dataDirectory, siloCount: 1, port, port);
    }

    private static void AddSilo(
        this IHostApplicationBuilder builder,
        string dataDirectory,
        int siloCount,
        int port,
        int primaryPort
    )
    {
        builder.Logging.SetMinimumLevel(LogLevel.Error).AddFilter("F2", LogLevel.Warning);
        builder.UseOrleans(silo =>
            silo.UseLocalhostClustering(
                    port,
                    gatewayPort: 0,
                    new IPEndPoint(IPAddress.Loopback, primaryPort),
                    serviceId: "durable-counter"
                )
                .AddStorage(dataDirectory, siloCount)
        );
    }

    private static void AddStorage(this ISiloBuilder silo, string dataDirectory, int siloCount)
    {
        // For one silo, AddF2GrainStorage() alone would do. The smallest budget is set so that the state outgrows it quickly.
        silo.AddF2GrainStorage(options =>
        {
            options.DataDirectory = dataDirectory;
            options.MemoryBudgetBytes = MemoryBudgetBytes;
            options.InitialSiloCount = siloCount;
        });

        // Optional: grains activate on the silo that has their state.
        silo.UseF2Placement();

        // Idle grains deactivate after seconds instead of minutes, so that a short run shows them coming back.
        silo.Configure<GrainCollectionOptions>(options =>
        {
            options.CollectionQuantum = TimeSpan.FromMilliseconds(500);
            options.CollectionAge = TimeSpan.FromSeconds(1);
        });
    }

    private static int[] FreePorts(int count)
    {
        var listeners = Enumerable.Range(0, count).Select(_ => new TcpListener(IPAddress.Loopback, 0)).ToList();
        listeners.ForEach(listener => listener.Start());
        int[] ports = [.. listeners.Select(listener => ((IPEndPoint)listener.LocalEndpoint).Port)];
        listeners.ForEach(listener => listener.Dispose());
        return ports;
    }
}
