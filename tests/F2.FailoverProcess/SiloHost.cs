using System.Net;
using F2.Orleans.PostgreSql;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Orleans.Configuration;
using StackExchange.Redis;

namespace F2.FailoverProcess;

internal static class SiloHost
{
    public static IHost Build(SiloSettings settings)
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Logging.SetMinimumLevel(LogLevel.Error).AddFilter("F2", LogLevel.Information);
        builder.Logging.AddConsole(console => console.LogToStandardErrorThreshold = LogLevel.Trace);
        builder.Logging.AddSimpleConsole(format =>
        {
            format.SingleLine = true;
            format.TimestampFormat = "HH:mm:ss.fff ";
        });
        builder.UseOrleans(silo =>
        {
            JoinCluster(silo, settings);
            AddStorage(silo, settings);
        });
        return builder.Build();
    }

    private static void JoinCluster(ISiloBuilder silo, SiloSettings settings)
    {
        silo.ConfigureEndpoints(IPAddress.Loopback, settings.Port, gatewayPort: 0);
        silo.UseRedisClustering(options => options.ConfigurationOptions = RedisOptions(settings));
        silo.Configure<ClusterMembershipOptions>(options => SetDetection(options, settings.FailureDetection));

        var network = new SiloNetwork();
        silo.Services.AddSingleton(network);
        silo.Configure<SiloConnectionOptions>(options =>
        {
            options.ConfigureSiloInboundConnection(connections => connections.UseMiddleware(network));
            options.ConfigureSiloOutboundConnection(connections => connections.UseMiddleware(network));
        });
    }

    private static void SetDetection(ClusterMembershipOptions options, FailureDetection detection)
    {
        switch (detection)
        {
            case FailureDetection.Fast:
                options.ProbeTimeout = TimeSpan.FromSeconds(1);
                options.TableRefreshTimeout = TimeSpan.FromSeconds(1);
                options.IAmAliveTablePublishTimeout = TimeSpan.FromSeconds(1);
                break;
            case FailureDetection.Never:
                options.NumMissedProbesLimit = 10_000;
                break;
        }
    }

    private static void AddStorage(ISiloBuilder silo, SiloSettings settings)
    {
        if (settings.Provider == StorageKind.Redis)
        {
            silo.AddRedisGrainStorageAsDefault(options => options.ConfigurationOptions = RedisOptions(settings));
            return;
        }

        silo.AddF2PostgreSqlGrainStorage(options => Configure(options, settings));
    }

    private static void Configure(F2PostgreSqlOptions options, SiloSettings settings)
    {
        options.ConnectionString = settings.ConnectionString;
        options.DataDirectory = settings.DataDirectory;
        options.LeaseDuration = settings.Lease ?? options.LeaseDuration;
        options.OwnerWaitTimeout = settings.OwnerWaitTimeout ?? options.OwnerWaitTimeout;
    }

    private static ConfigurationOptions RedisOptions(SiloSettings settings)
    {
        const int PatienceMilliseconds = 60_000;
        var options = ConfigurationOptions.Parse(settings.Redis);
        options.ConnectTimeout = PatienceMilliseconds;
        options.AsyncTimeout = PatienceMilliseconds;
        return options;
    }
}
