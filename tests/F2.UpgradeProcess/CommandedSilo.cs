using System.Globalization;
using System.Net;
using F2.Orleans;
using F2.Storage;
using F2.TestClient;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace F2.UpgradeProcess;

/// <summary>A silo that answers each line of its input with one of output, and shuts down at the line "stop".</summary>
internal static class CommandedSilo
{
    public static async Task RunAsync(string directory, string port, string primaryPort)
    {
        using var host = Build(directory, int.Parse(port, CultureInfo.InvariantCulture), primaryPort);
        await host.StartAsync();
        var storage = host.Services.GetRequiredService<F2GrainStorage>();
        Console.WriteLine($"reply {storage.StoreId}");

        while (await ReadLineAsync() is { } line and not "stop")
        {
            Console.WriteLine($"reply {await AnswerAsync(storage, line.Split(' ', count: 2))}");
        }

        await host.StopAsync();
    }

    /// <summary>The console only reads synchronously, which must not hold up one of the pool's few threads.</summary>
    private static Task<string?> ReadLineAsync() =>
        Task.Factory.StartNew(Console.ReadLine, TaskCreationOptions.LongRunning);

    private static IHost Build(string directory, int port, string primaryPort)
    {
        var primary = IPEndPoint.Parse($"127.0.0.1:{primaryPort}");
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Logging.SetMinimumLevel(LogLevel.Error);
        builder.Logging.AddConsole(console => console.LogToStandardErrorThreshold = LogLevel.Trace);
        builder.UseOrleans(silo =>
            silo.UseLocalhostClustering(port, gatewayPort: 0, primary, "tests", FailureClient.ClusterId)
                .AddF2GrainStorage(options =>
                {
                    options.DataDirectory = directory;
                    options.InitialSiloCount = 3;
                    options.MemoryBudgetBytes = 16 << 20;
                })
        );
        return builder.Build();
    }

    private static async Task<string> AnswerAsync(F2GrainStorage storage, string[] command)
    {
        switch (command)
        {
            case ["status"]:
                var status = await storage.GetClusterStatusAsync();
                var active = status.Stores.Count(store => store.State == F2StoreState.Active);
                return status.IsBalanced ? $"balanced over {active}" : "not balanced";
            case ["list"]:
                var states = await storage.ListStatesAsync().ToListAsync();
                return string.Join(' ', states.Select(state => state.GrainId.GetIntegerKey()).Order());
            case ["backup", var directory]:
                return await BackUpAsync(storage, directory);
            case ["drain", var store]:
                await storage.DrainAsync(Guid.Parse(store));
                return "drained";
            default:
                throw new ArgumentException($"Unknown command: {string.Join(' ', command)}");
        }
    }

    private static async Task<string> BackUpAsync(F2GrainStorage storage, string directory)
    {
        try
        {
            var results = await storage.BackupClusterAsync(directory);
            return $"backed up {results.Count}";
        }
        catch (F2StorageException exception)
        {
            return $"{exception.Error}";
        }
    }
}
