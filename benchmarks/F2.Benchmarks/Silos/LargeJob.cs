using F2.Benchmarks.Harness;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Benchmarks.Silos;

/// <summary>Loads many small states, and then reads and writes them at random. It checks every read.</summary>
/// <param name="Silo">The provider.</param>
/// <param name="States">How many states there are.</param>
/// <param name="Seconds">The timed part.</param>
internal sealed record LargeJob(SiloJob Silo, int States, double Seconds) : Job(Silo.System)
{
    public const int Callers = 256;

    // More callers make larger groups for each sync, which shortens the load.
    private const int Loaders = 2048;
    private const int SampleEvery = 4;
    private const int StateBytes = SiloWorks.StateBytes;
    private const string StateName = "state";

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        using var host = await SiloHost.StartAsync(Silo.AddProvider);
        var storage = host.Services.GetRequiredService<IGrainStorage>();

        // How many writes of each state were acknowledged. A state has one caller at a time.
        var writes = new int[States];
        report(await MeasureAsync("first writes", new Window(0, 0), Loaders, LoadAsync));

        // The load has warmed up all but the reads.
        var window = new Window(Silo.Timing.Measure, Seconds);
        report(await MeasureAsync("read, then write", window, Callers, ReadThenWriteAsync));
        await host.StopAsync();

        async Task<Measurement> MeasureAsync(string work, Window window, int callers, Func<Meter, int, Task> run)
        {
            var meter = new Meter();
            var measurement = await meter.RunAsync(
                work,
                window,
                () => Concurrently.RunAsync(callers, caller => run(meter, caller)),
                () => Silo.Counters(host.Services)
            );
            measurement.Figures["peak MiB"] += Server.MemoryMib(Silo.ServerId);
            return measurement;
        }

        async Task LoadAsync(Meter meter, int loader)
        {
            var tally = meter.NewTally(SampleEvery);
            for (var key = loader; key < States; key += Loaders)
            {
                var start = tally.Start();
                await WriteNextAsync(key, new GrainState<Payload>(new Payload()));
                tally.End(start, 0, StateBytes);
            }
        }

        async Task ReadThenWriteAsync(Meter meter, int caller)
        {
            var tally = meter.NewTally(SampleEvery);
            var random = new Random(caller);
            while (!meter.IsStopped)
            {
                var key = caller + (Callers * random.Next(States / Callers));
                var state = new GrainState<Payload>(new Payload());
                var start = tally.Start();
                await storage.ReadStateAsync(StateName, IdOf(key), state);
                if (state.State!.Writes != writes[key])
                {
                    throw new BenchmarkException(
                        $"{System} gave write {state.State.Writes} of state {key}, which has had {writes[key]}."
                    );
                }

                await WriteNextAsync(key, state);
                tally.End(start, StateBytes, StateBytes);
            }
        }

        async Task WriteNextAsync(int key, GrainState<Payload> state)
        {
            state.State!.Advance(key, StateBytes);
            await storage.WriteStateAsync(StateName, IdOf(key), state);
            writes[key]++;
        }
    }

    private static GrainId IdOf(int key) =>
        GrainId.Create(GrainType.Create("large"), GrainIdKeyExtensions.CreateIntegerKey(key));
}
