using System.Diagnostics;
using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Benchmarks.Silos.Durable;

/// <summary>Writes new short-lived states, then stops, and watches the size of the directory.</summary>
/// <param name="Silo">F2.</param>
/// <param name="TimeToLiveSeconds">How long each state lives.</param>
/// <param name="PartSeconds">The length of each part of the stream, and of the rest after it.</param>
/// <param name="PerSecond">The rate of the stream, or null for as fast as it can.</param>
internal sealed record SessionsJob(SiloJob Silo, double TimeToLiveSeconds, double PartSeconds, int? PerSecond)
    : Job(Silo.System)
{
    public const int Callers = 256;
    public const int Parts = 6;
    public const int StateBytes = 1000;

    private const string StateName = "session";
    private const double Mib = 1 << 20;

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        using var host = await SiloHost.StartAsync(Configure);
        var storage = host.Services.GetRequiredService<F2GrainStorage>();
        var written = 0L;
        var stream = Stopwatch.StartNew();
        for (var part = 1; part <= Parts; part++)
        {
            var meter = new Meter();
            await using var directory = new DirectoryWatch(Silo.Location);
            var measurement = await meter.RunAsync(
                $"the stream, up to {part * PartSeconds:0.#} s",
                0,
                PartSeconds,
                () => Concurrently.RunAsync(Callers, _ => WriteAsync(meter))
            );
            measurement.Figures[Columns.PeakDisk] = directory.PeakBytes / Mib;
            measurement.Figures["unexpired MiB"] = measurement.PerSecond * TimeToLiveSeconds * StateBytes / Mib;
            measurement.Figures["written so far MiB"] = written * StateBytes / Mib;
            report(measurement);
        }

        await Task.Delay(TimeSpan.FromSeconds(PartSeconds));
        var figures = new Dictionary<string, double> { [Columns.PeakDisk] = Scratch.SizeOfTree(Silo.Location) / Mib };
        report(new Measurement($"{PartSeconds:0.#} s after its end", 0, figures));
        await host.StopAsync();

        async Task WriteAsync(Meter meter)
        {
            var tally = meter.NewTally(sampleEvery: 4);
            var bytes = new byte[StateBytes];
            Random.Shared.NextBytes(bytes);
            while (!meter.IsStopped)
            {
                var number = Interlocked.Increment(ref written);
                await Task.Delay(TimeUntilDue(number, stream.Elapsed));
                var key = GrainIdKeyExtensions.CreateIntegerKey(number);
                var grainId = GrainId.Create(GrainType.Create("visitor"), key);
                var start = tally.Start();
                await storage.WriteStateAsync(StateName, grainId, new GrainState<byte[]>(bytes));
                tally.End(start, 0, StateBytes);
            }
        }
    }

    private TimeSpan TimeUntilDue(long number, TimeSpan elapsed)
    {
        var due = PerSecond is { } rate ? TimeSpan.FromSeconds((double)number / rate) : elapsed;
        return due > elapsed ? due - elapsed : TimeSpan.Zero;
    }

    private void Configure(ISiloBuilder silo)
    {
        Silo.AddProvider(silo);
        silo.AddF2GrainStorage(options =>
            options.Expiry.ByStateName[StateName] = TimeSpan.FromSeconds(TimeToLiveSeconds)
        );
    }
}
