using F2.Orleans;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;

namespace F2.TestProcess;

/// <summary>Backs up a silo's store, restores it, and backs up the restored store through the engine alone.</summary>
internal static class BackupRound
{
    public static async Task RunAsync(string directory, F2IoBackend backend, string port)
    {
        using var host = await Silos.StartAsync(port, options =>
        {
            options.DataDirectory = Path.Combine(directory, "store");
            options.IoBackend = backend;
        });
        await host.Services.GetRequiredService<IGrainFactory>().GetGrain<ITallyGrain>(1).Increment(10);
        var backups = Path.Combine(directory, "cluster");
        await host.Services.GetRequiredService<F2GrainStorage>().BackupClusterAsync(backups);

        var restored = Path.Combine(directory, "restored");
        await F2Store.RestoreAsync(Directory.GetDirectories(backups).Single(), restored);
        await using var store = await F2Store.OpenAsync(new() { DataDirectory = restored, IoBackend = backend });
        await store.BackupAsync(Path.Combine(directory, "backup"));
    }
}
