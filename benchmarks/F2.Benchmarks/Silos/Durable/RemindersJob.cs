using F2.Benchmarks.Harness;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Benchmarks.Silos.Durable;

/// <summary>Registers reminders among few and among many, and loads them. It checks what each load returns.</summary>
/// <param name="Silo">The provider.</param>
/// <param name="States">How many grain states are stored first.</param>
/// <param name="Many">How many reminders there are in the end.</param>
internal sealed record RemindersJob(SiloJob Silo, int States, int Many) : Job(Silo.System)
{
    public const int Callers = 256;
    public const int Few = 1024;

    /// <summary>A silo has this many ranges of the ring by default, and loads them at once.</summary>
    public const int Ranges = 30;

    private const int StateLoaders = 2048;
    private const int SampleEvery = 4;
    private const uint SmallRange = uint.MaxValue / 1000;

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        var seconds = 2 * Silo.Timing.Measure;
        using (var host = await SiloHost.StartAsync(Silo.AddWithMeasuredTable))
        {
            await StoreStatesAsync(host.Services.GetRequiredService<IGrainStorage>());
            var table = await ReminderProviders.StartMeasuredTableAsync(host.Services);
            await RegisterNewAsync(table, first: 0, end: Few);
            report(await RegisterAgainAsync(table, Few, new Window(Silo.Timing.Jit, seconds)));
            report(await RegisterNewAsync(table, first: Few, end: Many));
            report(await RegisterAgainAsync(table, Many, new Window(Silo.Timing.Settle, seconds)));
            report(await LoadAllAsync(table, "load all"));
            report(await LoadSmallRangesAsync(table, new Window(Silo.Timing.Settle, seconds)));
            await host.StopAsync();
        }

        using var restarted = await SiloHost.StartAsync(Silo.AddWithMeasuredTable);
        var reopened = await ReminderProviders.StartMeasuredTableAsync(restarted.Services);
        report(await LoadAllAsync(reopened, "load all, after the silo's restart"));
        await restarted.StopAsync();
    }

    private static GrainId IdOf(string type, int number) =>
        GrainId.Create(GrainType.Create(type), GrainIdKeyExtensions.CreateIntegerKey(number));

    private static async Task RegisterAsync(IReminderTable table, int number, Tally tally)
    {
        var entry = new ReminderEntry
        {
            GrainId = IdOf("order", number),
            ReminderName = "wake",
            StartAt = DateTime.UtcNow.AddDays(1),
            Period = TimeSpan.FromHours(1),
        };
        var start = tally.Start();
        await table.UpsertRow(entry);
        tally.End(start, 0, 0);
    }

    private static Task<Measurement> RegisterNewAsync(IReminderTable table, int first, int end)
    {
        var meter = new Meter();
        return meter.RunAsync("register new ones", 0, 0, () => Concurrently.RunAsync(Callers, CallAsync));

        async Task CallAsync(int caller)
        {
            var tally = meter.NewTally(SampleEvery);
            for (var number = first + caller; number < end; number += Callers)
            {
                await RegisterAsync(table, number, tally);
            }
        }
    }

    private static Task<Measurement> RegisterAgainAsync(IReminderTable table, int count, Window window)
    {
        var meter = new Meter();
        return meter.RunAsync($"register again, among {count:N0}", window, () =>
            Concurrently.RunAsync(Callers, CallAsync)
        );

        async Task CallAsync(int caller)
        {
            var tally = meter.NewTally(SampleEvery);
            var random = new Random(caller);
            while (!meter.IsStopped)
            {
                await RegisterAsync(table, caller + (Callers * random.Next(count / Callers)), tally);
            }
        }
    }

    private static void Count(ReminderTableData loaded, Tally tally, CallStart start)
    {
        for (var i = 0; i < loaded.Reminders.Count; i++)
        {
            tally.End(i == 0 ? start : start with { Timestamp = 0 }, 0, 0);
        }
    }

    private Task StoreStatesAsync(IGrainStorage storage)
    {
        return Concurrently.RunAsync(StateLoaders, LoadAsync);

        async Task LoadAsync(int loader)
        {
            for (var number = loader; number < States; number += StateLoaders)
            {
                var state = new GrainState<Payload>(new Payload());
                state.State!.Advance(number, SiloWorks.StateBytes);
                await storage.WriteStateAsync("state", IdOf("large", number), state);
            }
        }
    }

    private async Task<Measurement> LoadAllAsync(IReminderTable table, string work)
    {
        var meter = new Meter();
        var loads = new ReminderTableData[Ranges];
        var measurement = await meter.RunAsync(work, 0, 0, () => Concurrently.RunAsync(Ranges, LoadAsync));

        var grains = loads.SelectMany(load => load.Reminders).Select(entry => entry.GrainId).ToList();
        var expected = Enumerable.Range(0, Many).Select(number => IdOf("order", number));
        if (grains.Count != Many || !grains.ToHashSet().SetEquals(expected))
        {
            throw new BenchmarkException($"{System} loaded {grains.Count:N0} reminders, which are not the {Many:N0}.");
        }

        return measurement;

        async Task LoadAsync(int range)
        {
            var tally = meter.NewTally();
            var start = tally.Start();
            loads[range] = await table.ReadRows(StartOf(range), StartOf((range + 1) % Ranges));
            Count(loads[range], tally, start);
        }

        static uint StartOf(int range) => uint.MaxValue / Ranges * (uint)range;
    }

    private Task<Measurement> LoadSmallRangesAsync(IReminderTable table, Window window)
    {
        var meter = new Meter();
        return meter.RunAsync("load a thousandth of the ring at a time", window, CallAsync);

        async Task CallAsync()
        {
            var tally = meter.NewTally();
            var random = new Random(1);
            while (!meter.IsStopped)
            {
                var begin = (uint)random.NextInt64(uint.MaxValue - SmallRange);
                var start = tally.Start();
                var loaded = await table.ReadRows(begin, begin + SmallRange);
                Count(loaded, tally, start);
                if (loaded.Reminders.Any(entry => entry.GrainId.GetUniformHashCode() - begin - 1 >= SmallRange))
                {
                    throw new BenchmarkException($"{System} loaded a reminder from outside the range.");
                }
            }
        }
    }
}
