using System.Net;
using System.Net.Sockets;
using F2.Orleans;
using Orleans.Configuration;
using Orleans.Providers;

namespace DurableCounter;

/// <summary>Configures the silos. <see cref="AddStorage"/> has what F2 needs.</summary>
internal static class Silos
{
    public const long MemoryBudgetBytes = 16 << 20;

    /// <summary>
    /// Builds silos for one cluster in this process. Each has a directory of its own, as it would on a machine of its
    /// own.
    /// </summary>
    public static IHost[] Build(Storage storage, int count)
    {
        var ports = FreePorts(count);
        var hosts = new IHost[count];
        for (var index = 0; index < count; index++)
        {
            var own = count == 1 ? storage : storage.InFolder($"silo-{index + 1}-of-{count}");
            var builder = Host.CreateApplicationBuilder();
            builder.AddSilo(own, count, ports[index], primaryPort: ports[0]);
            hosts[index] = builder.Build();
        }

        return hosts;
    }

    /// <summary>Adds a silo that is a cluster of its own, and keeps finished orchestrations for a time.</summary>
    public static void AddSilo(this IHostApplicationBuilder builder, Storage storage, TimeSpan keepResults)
    {
        var port = FreePorts(1)[0];
        builder.AddSilo(storage, siloCount: 1, port, primaryPort: port);
        builder.Services.Configure<F2GrainStorageOptions>(ProviderConstants.DEFAULT_STORAGE_PROVIDER_NAME, options =>
            options.Expiry.ByStateName[OrchestrationGrain.ResultState] = keepResults
        );
    }

    private static void AddSilo(
        this IHostApplicationBuilder builder,
        Storage storage,
        int siloCount,
        int port,
        int primaryPort
    )
    {
        builder
            .Logging.SetMinimumLevel(LogLevel.Error)
            .AddFilter("F2", LogLevel.Warning)
            .AddFilter(nameof(DurableCounter), LogLevel.Warning);
        builder.UseOrleans(silo =>
        {
            var primary = new IPEndPoint(IPAddress.Loopback, primaryPort);
            silo.UseLocalhostClustering(port, gatewayPort: 0, primary, serviceId: "durable-counter");
            silo.AddStorage(storage, siloCount);
        });
    }

    private static void AddStorage(this ISiloBuilder silo, Storage storage, int siloCount)
    {
        // Both set the smallest memory budget, so that the state outgrows it quickly.
        if (storage.IsInPostgreSql)
        {
            // For any number of silos, AddF2PostgreSqlGrainStorage(connectionString) alone would do.
            silo.AddF2PostgreSqlGrainStorage(options =>
            {
                options.ConnectionString = storage.ConnectionString;
                options.Schema = storage.Schema;
                options.DataDirectory = storage.Directory;
                options.MemoryBudgetBytes = MemoryBudgetBytes;
            });
        }
        else
        {
            // For one silo, AddF2GrainStorage() alone would do.
            silo.AddF2GrainStorage(options =>
            {
                options.DataDirectory = storage.Directory;
                options.MemoryBudgetBytes = MemoryBudgetBytes;
                options.InitialSiloCount = siloCount;
            });
        }

        silo.UseF2Reminders();
        silo.Configure<ReminderOptions>(options => options.MinimumReminderPeriod = OrchestrationGrain.ReminderPeriod);

        // Optional: grains activate on the silo that has their state.
        silo.UseF2Placement();

        // Idle grains deactivate after seconds instead of minutes, so that a short run shows them coming back.
        silo.Configure<GrainCollectionOptions>(options =>
        {
            options.CollectionQuantum = TimeSpan.FromMilliseconds(500);
            options.CollectionAge = TimeSpan.FromSeconds(1);
        });
    }

    /// <summary>Has the system choose ports. All listeners are open at once, so the ports differ.</summary>
    private static int[] FreePorts(int count)
    {
        var listeners = Enumerable.Range(0, count).Select(_ => new TcpListener(IPAddress.Loopback, 0)).ToList();
        listeners.ForEach(listener => listener.Start());
        int[] ports = [.. listeners.Select(listener => ((IPEndPoint)listener.LocalEndpoint).Port)];
        listeners.ForEach(listener => listener.Dispose());
        return ports;
    }
}
