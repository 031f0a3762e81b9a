using System.Net;
using F2.Orleans;
using Microsoft.AspNetCore.HostFiltering;

namespace DurableCounter.Web;

/// <summary>A silo with an HTTP API and one page. It has no authentication, so it listens on loopback alone.</summary>
internal static class Server
{
    public static async Task RunAsync(string dataDirectory, int port, CancellationToken cancellationToken)
    {
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, port));
        builder.Logging.AddConsole();
        builder.AddSilo(dataDirectory);
        builder
            .Services.AddRoutingCore()
            .AddSingleton<Runner>()
            .AddHostedService(services => services.GetRequiredService<Runner>());
        builder.Services.AddHealthChecks().AddF2Check();

        // Another site's page must not reach the API through a name of its own that leads here.
        builder.Services.Configure<HostFilteringOptions>(options => options.AllowedHosts = ["localhost", "127.0.0.1"]);

        await using var app = builder.Build();
        app.UseHostFiltering();
        app.MapGet("/", () =>
            Results.Stream(typeof(Server).Assembly.GetManifestResourceStream("index.html")!, "text/html; charset=utf-8")
        );
        app.MapHealthChecks("/health");
        app.MapGroup("/api").MapApi();

        await app.StartAsync(cancellationToken);
        Console.WriteLine(
            $"Open {app.Urls.First()} in a browser. The state of store {app.Services.GetRequiredService<F2GrainStorage>().StoreId} is in '{Path.GetFullPath(dataDirectory)}'. Ctrl+C stops."
        );
        await app.WaitForShutdownAsync(cancellationToken);
    }
}
