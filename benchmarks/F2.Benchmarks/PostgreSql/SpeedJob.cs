using System.Diagnostics;
using F2.Benchmarks.Harness;
using F2.Benchmarks.Silos;
using F2.Orleans;
using F2.Orleans.PostgreSql;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Storage;

namespace F2.Benchmarks.PostgreSql;

/// <summary>Measures one work on one provider, whose database has the keys already.</summary>
/// <param name="Provider">The provider and its database.</param>
/// <param name="Work">What to run.</param>
/// <param name="Keys">How many keys the database has.</param>
/// <param name="Timing">How long it runs.</param>
/// <param name="ServerId">The process of PostgreSQL, whose disk traffic counts too.</param>
internal sealed record SpeedJob(Provider Provider, Work Work, int Keys, Timing Timing, int ServerId)
    : Job(Provider.System)
{
    public const int MaxActivations = 100_000;

    private const double SweepSeconds = 2;

    /// <summary>The sizes of the ADO.NET provider's pool to try. The fastest is measured.</summary>
    public int[] PoolSizes { get; init; } = [];

    /// <summary>Whether F2's timed part starts and ends where a fold ends, which takes a few seconds more.</summary>
    public bool TimesWholeFolds { get; init; }

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        var warmUp = Timing.Jit;
        if (Work.NeedsNewSilo || PoolSizes.Length > 1)
        {
            await WarmUpOnOtherSilosAsync();
            warmUp = Timing.Settle;
        }

        var provider = Provider.IsTunedAdoNet ? await ChoosePoolSizeAsync() : Provider;
        var measurement = await MeasureAsync(provider, warmUp, Work.NeedsNewSilo ? null : Timing.Measure);
        if (Provider.IsTunedAdoNet)
        {
            measurement.Figures["pool size"] = provider.PoolSize;
        }

        report(measurement);
    }

    private async Task WarmUpOnOtherSilosAsync()
    {
        var clock = Stopwatch.StartNew();
        for (var left = Timing.Jit; left > 0; left = Timing.Jit - clock.Elapsed.TotalSeconds)
        {
            await MeasureAsync(Provider, warmUp: 0, left);
        }
    }

    private async Task<Provider> ChoosePoolSizeAsync()
    {
        if (PoolSizes.Length == 1)
        {
            return Provider with { PoolSize = PoolSizes[0] };
        }

        Dictionary<Provider, double> rates = [];
        foreach (var size in PoolSizes)
        {
            var candidate = Provider with { PoolSize = size };
            var trial = await MeasureAsync(candidate, Timing.Settle, Math.Min(SweepSeconds, Timing.Measure));
            rates[candidate] = trial.PerSecond;
            Console.Error.WriteLine($"    a pool of {size}: {trial.PerSecond:N0}/s");
        }

        return rates.MaxBy(rate => rate.Value).Key;
    }

    /// <param name="provider">The provider of the new silo.</param>
    /// <param name="warmUp">Seconds before the timed part. Activations have none, since the silo must be new.</param>
    /// <param name="seconds">The length of the timed part. Activations need none, since they come to an end.</param>
    private async Task<Measurement> MeasureAsync(Provider provider, double warmUp, double? seconds)
    {
        var ledger = new Ledger(Keys);
        var grainsToActivate = Work.NeedsNewSilo ? PickGrainsToActivate() : null;
        Measurement? measurement = null;
        await provider.WithNewSiloAsync(async silo =>
        {
            var meter = new Meter();
            var storage = new CheckedStorage(silo.GetRequiredService<IGrainStorage>(), ledger, Values.Bytes);
            var callers = new Callers(storage, silo.GetRequiredService<IGrainFactory>(), ledger, meter);
            if (grainsToActivate is not null)
            {
                using var limit = new CancellationTokenSource(
                    seconds is null ? Timeout.InfiniteTimeSpan : TimeSpan.FromSeconds(seconds.Value)
                );
                measurement = await TimeAsync(meter, () =>
                    callers.ReadOnceAsync(Work.Kind, grainsToActivate, limit.Token)
                );
                return;
            }

            if (Provider.IsF2 && Work.HasManyKeys)
            {
                // A silo that has run for a while has its keys in the engine, as the server has them in its buffers.
                await storage.ReadFirstKeysAsync(Keys);
            }

            var startCallers = await callers.PrepareAsync(Work.Kind);
            var running = startCallers();
            await RunForAsync(silo, warmUp);
            measurement = await TimeAsync(meter, () => RunForAsync(silo, seconds!.Value));
            await running;
            await storage.ReadFirstKeysAsync(Work.FewKeys);
        });
        return measurement!;
    }

    private int[] PickGrainsToActivate()
    {
        var keys = Enumerable.Range(0, Keys).ToArray();
        new Random(Seed: 1).Shuffle(keys);
        return keys[..Math.Min(MaxActivations, Keys)];
    }

    private Task<Measurement> TimeAsync(Meter meter, Func<Task> timedPart) =>
        meter.RunAsync(Work.Title, warmUpSeconds: 0, seconds: 0, timedPart, Counters);

    /// <summary>
    /// Lets the callers run. F2's run goes on to the end of a fold, so the timed part starts and ends with the same
    /// backlog, and pays for folding as many writes as it counts.
    /// </summary>
    private async Task RunForAsync(IServiceProvider silo, double seconds)
    {
        await Task.Delay(TimeSpan.FromSeconds(seconds));
        if (Provider.IsF2 && Work.Writes && TimesWholeFolds)
        {
            await silo.GetRequiredService<F2GrainStorage>().WaitForRowsAsync();
        }
    }

    private Dictionary<string, double> Counters()
    {
        var counters = Server.DiskBytes(ServerId);
        if (Provider.IsF2)
        {
            counters["row reads/op"] = ProviderMetrics.RowReads;
            counters["backlog growth MiB"] = ProviderMetrics.BacklogBytes / (1 << 20);
        }

        return counters;
    }
}
