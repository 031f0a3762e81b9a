using System.Globalization;
using System.Text.Json;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace F2.TestClient;

/// <summary>Makes every failing call through a gateway on loopback, and prints what it got as JSON.</summary>
public static class FailureClient
{
    public const string ClusterId = "loopback";

    public static async Task RunAsync(string gatewayPort)
    {
        var port = int.Parse(gatewayPort, CultureInfo.InvariantCulture);
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.UseOrleansClient(client => client.UseLocalhostClustering(port, "tests", ClusterId));
        using var host = builder.Build();
        await host.StartAsync();

        var sightings = await Sighting.OfAllCallsAsync(host.Services.GetRequiredService<IGrainFactory>());
        Console.WriteLine(JsonSerializer.Serialize(sightings));
        await host.StopAsync();
    }
}
