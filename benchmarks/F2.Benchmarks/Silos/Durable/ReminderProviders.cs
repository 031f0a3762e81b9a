using Microsoft.Extensions.DependencyInjection;
using StackExchange.Redis;

namespace F2.Benchmarks.Silos.Durable;

/// <summary>Each system's own provider of reminders, on the same store or server as its state.</summary>
internal static class ReminderProviders
{
    private const string MeasuredKey = "measured";

    // A million reminders take longer to load than the client's default allows.
    private const int RedisTimeoutMs = 120_000;

    /// <summary>Adds a system's grain storage and its reminders.</summary>
    public static void AddWithReminders(this SiloJob job, ISiloBuilder silo)
    {
        job.AddProvider(silo);
        switch (job.Product)
        {
            case "F2":
                silo.UseF2Reminders();
                break;
            case "Redis":
                var redis = ConfigurationOptions.Parse(job.Location);
                redis.AsyncTimeout = RedisTimeoutMs;
                silo.UseRedisReminderService(options => options.ConfigurationOptions = redis);
                break;
            default:
                silo.UseAdoNetReminderService(options =>
                {
                    options.Invariant = "Npgsql";
                    options.ConnectionString = job.Location;
                });
                break;
        }
    }

    /// <summary>Adds the same, but gives Orleans another table, so only the benchmark reads the system's.</summary>
    public static void AddWithMeasuredTable(this SiloJob job, ISiloBuilder silo)
    {
        job.AddWithReminders(silo);
        var table = silo.Services.Last(service => service.ServiceType == typeof(IReminderTable));
        silo.Services.AddKeyedSingleton(typeof(IReminderTable), MeasuredKey, table.ImplementationType!);
        silo.UseInMemoryReminderService();
    }

    public static async Task<IReminderTable> StartMeasuredTableAsync(IServiceProvider silo)
    {
        var table = silo.GetRequiredKeyedService<IReminderTable>(MeasuredKey);
        await table.StartAsync();
        return table;
    }
}
