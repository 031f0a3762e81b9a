using System.IO.Compression;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;

namespace F2.TestProcess;

/// <summary>
/// Writes the fixture of a format version, through the provider: a zip of a store that was not closed,
/// with records in every tier and in its journal, and a list of what it holds.
/// </summary>
public static class Fixture
{
    public const string Contents = "contents.txt";
    public const int Grains = 400;

    // Since format version 3. These reminders are too many for one leaf.
    public const int Reminders = 40;
    public const string ExpiringState = "expiring";

    public static GrainId RemindedGrain { get; } = GrainId.Create("fixture", "one");

    internal static async Task WriteAsync(string zipPath, string port)
    {
        var directory = Directory.CreateTempSubdirectory("f2-fixture-");
        using var host = await Silos.StartAsync(port, Configure, silo => silo.UseF2Reminders());
        var (grains, storage) = (
            host.Services.GetRequiredService<IGrainFactory>(),
            host.Services.GetRequiredService<F2GrainStorage>()
        );

        await WriteRemindersAndDeadlineAsync(host.Services);
        await WriteAsync(0, 300);
        await storage.CompactAsync();
        await WriteAsync(200, 150);
        await storage.CheckpointAsync();
        await WriteAsync(280, 100);

        using (var zip = await ZipFile.OpenAsync(zipPath, ZipArchiveMode.Create))
        {
            foreach (var file in directory.EnumerateFiles("*.f2"))
            {
                await using var source = new FileStream(
                    file.FullName,
                    FileMode.Open,
                    FileAccess.Read,
                    FileShare.ReadWrite
                );
                await using var entry = await zip.CreateEntry(file.Name).OpenAsync();
                await source.CopyToAsync(entry);
            }

            await using var contents = new StreamWriter(await zip.CreateEntry(Contents).OpenAsync());
            for (var key = 0; key < Grains; key++)
            {
                var state = new GrainState<Tally>();
                await storage.ReadStateAsync("tally", grains.GetGrain<ITallyGrain>(key).GetGrainId(), state);
                await contents.WriteAsync($"{key} {state.State!.Count} {state.ETag}\n");
            }
        }

        await host.StopAsync();
        directory.Delete(recursive: true);

        void Configure(F2GrainStorageOptions options)
        {
            options.DataDirectory = directory.FullName;
            options.MemoryBudgetBytes = 16 << 20;
            options.Expiry.ByStateName[ExpiringState] = TimeSpan.FromDays(36_500);
        }

        // Each tier gets values that hide older ones, clears, a very long value, and other compressed ones.
        async Task WriteAsync(int first, int count)
        {
            foreach (var key in Enumerable.Range(first, count))
            {
                var (id, state) = (grains.GetGrain<ITallyGrain>(key).GetGrainId(), new GrainState<Tally>());
                await storage.ReadStateAsync("tally", id, state);
                state.State = new Tally
                {
                    Count = state.State.Count + 1,
                    Ballast = new byte[key == first + 1 ? 100_000 : key],
                    Noise = new byte[key % 25 == 0 ? 1000 : 0],
                };
                Random.Shared.NextBytes(state.State.Noise);
                state.State.Ballast.AsSpan().Fill((byte)state.State.Count);
                await (
                    key % 10 == count / 50
                        ? storage.ClearStateAsync("tally", id, state)
                        : storage.WriteStateAsync("tally", id, state)
                );
            }
        }
    }

    private static async Task WriteRemindersAndDeadlineAsync(IServiceProvider silo)
    {
        var storage = silo.GetRequiredService<F2GrainStorage>();
        await storage.WriteStateAsync(ExpiringState, RemindedGrain, new GrainState<string>("text"));
        for (var number = 0; number < Reminders; number++)
        {
            var entry = new ReminderEntry
            {
                GrainId = RemindedGrain,
                ReminderName = $"é {number}",
                StartAt = new DateTime(2200, 1, 2, 3, 4, 5, DateTimeKind.Utc),
                Period = TimeSpan.FromDays(1 + number),
            };
            await silo.GetRequiredService<IReminderTable>().UpsertRow(entry);
        }
    }
}
