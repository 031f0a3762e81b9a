using F2.Orleans;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.TestProcess;

/// <summary>
/// A silo that prints the state of every grain, and then each write that is acknowledged, until it is killed.
/// </summary>
public static class LoadedSilo
{
    public const int Grains = 1024;

    private const int Callers = 32;

    internal static async Task RunAsync(string directory, F2IoBackend backend, string port)
    {
        using var host = await Silos.StartAsync(
            port,
            options =>
                (options.DataDirectory, options.IoBackend, options.MemoryBudgetBytes) = (directory, backend, 16 << 20),
            silo => silo.Services.AddSingleton<IGrainStorageSerializer, OrleansGrainStorageSerializer>()
        );
        var (grains, storage) = (
            host.Services.GetRequiredService<IGrainFactory>(),
            host.Services.GetRequiredService<F2GrainStorage>()
        );
        await Parallel.ForAsync(0, Grains, new ParallelOptions { MaxDegreeOfParallelism = Callers }, async (key, _) =>
            Print("found", key, await grains.GetGrain<ITallyGrain>(key).Read())
        );

        // A failed call ends the process, which the test reports.
        await await Task.WhenAny(Enumerable.Range(0, Callers).Select(WriteAsync).Append(ReportAsync()));

        async Task WriteAsync(int caller)
        {
            while (true)
            {
                var key = (Random.Shared.Next(Grains / Callers) * Callers) + caller;
                Print(
                    "acknowledged",
                    key,
                    await grains.GetGrain<ITallyGrain>(key).Increment(key == 0 ? 1 << 20 : 20_000 + (key * 16))
                );
            }
        }

        async Task ReportAsync()
        {
            while (true)
            {
                var statistics = storage.GetStatistics();
                Console.WriteLine(
                    $"compactions {statistics.HotColdCompactions} {statistics.ColdColdCompactions} "
                        + $"{statistics.IoBackend}"
                );
                await Task.Delay(10);
            }
        }
    }

    private static void Print(string what, int key, (long Count, string? ETag) state) =>
        Console.WriteLine($"{what} {key} {state.Count} {state.ETag}");
}
