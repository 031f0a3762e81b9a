using System.Net;
using F2.Orleans;
using Microsoft.AspNetCore.HostFiltering;

namespace DurableCounter.Web;

/// <summary>A silo with an HTTP API and one page. It has no authentication, so it listens on loopback alone.</summary>
internal static class Server
{
    public static async Task RunAsync(
        Storage storage,
        int port,
        TimeSpan keepResults,
        CancellationToken cancellationToken
    )
    {
        await using var app = Build(storage, port, keepResults);
        app.UseHostFiltering();
        app.MapGet("/", GetPage);
        app.MapHealthChecks("/health");
        app.MapGroup("/api").MapApi();

        await app.StartAsync(cancellationToken);
        var storeId = app.Services.GetRequiredService<F2GrainStorage>().StoreId;
        var directory = Path.GetFullPath(storage.Directory);
        var whereabouts = storage.IsInPostgreSql
            ? $"The state is in PostgreSQL, in the view {storage.Schema}.grain_state. Its cache is in '{directory}'."
            : $"The state of store {storeId} is in '{directory}'.";
        Console.WriteLine($"Open {app.Urls.First()} in a browser. {whereabouts} Ctrl+C stops.");
        await app.WaitForShutdownAsync(cancellationToken);
    }

    private static WebApplication Build(Storage storage, int port, TimeSpan keepResults)
    {
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, port));
        builder.Logging.AddConsole();
        builder.AddSilo(storage, keepResults);
        builder.Services.AddSingleton(storage);
        builder.Services.AddRoutingCore();
        builder.Services.AddSingleton<Orchestrations>();
        builder.Services.AddHostedService(services => services.GetRequiredService<Orchestrations>());
        builder.Services.AddSingleton<Load>();
        builder.Services.AddHostedService(services => services.GetRequiredService<Load>());
        builder.Services.AddHealthChecks().AddF2Check();

        // Against DNS rebinding: another site's page must not reach the API by pointing its own name at loopback.
        builder.Services.Configure<HostFilteringOptions>(options => options.AllowedHosts = ["localhost", "127.0.0.1"]);
        return builder.Build();
    }

    private static IResult GetPage()
    {
        var page = typeof(Server).Assembly.GetManifestResourceStream("index.html")!;
        return Results.Stream(page, "text/html; charset=utf-8");
    }
}
