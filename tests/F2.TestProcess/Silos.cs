using System.Globalization;
using System.Net;
using F2.Orleans;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace F2.TestProcess;

internal static class Silos
{
    public static async Task<IHost> StartAsync(
        string port,
        Action<F2GrainStorageOptions> options,
        Action<ISiloBuilder>? configure = null,
        string? primaryPort = null
    )
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder
            .Logging.AddConsole(console => console.LogToStandardErrorThreshold = LogLevel.Trace)
            .SetMinimumLevel(LogLevel.Error);
        builder.UseOrleans(silo =>
        {
            var primary = IPEndPoint.Parse($"127.0.0.1:{primaryPort ?? port}");
            silo.UseLocalhostClustering(
                    int.Parse(port, CultureInfo.InvariantCulture),
                    gatewayPort: 0,
                    primary,
                    serviceId: "tests"
                )
                .AddF2GrainStorage(options);
            configure?.Invoke(silo);
        });
        var host = builder.Build();
        await host.StartAsync();
        return host;
    }
}
