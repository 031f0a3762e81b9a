using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Benchmarks.Silos.Durable;

/// <summary>Runs new orchestrations from start to end. It checks each result, and that no reminder is left.</summary>
/// <param name="Silo">The provider of both state and reminders.</param>
internal sealed record OrchestrationsJob(SiloJob Silo) : Job(Silo.System)
{
    public const int Callers = 256;
    public const int KeepResultsSeconds = 10;

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        using var host = await SiloHost.StartAsync(Configure);
        var grains = host.Services.GetRequiredService<IGrainFactory>();
        var meter = new Meter();
        var started = 0L;
        var window = new Window(2 * Silo.Timing.Jit, 6 * Silo.Timing.Measure);
        var measurement = await meter.RunAsync(
            "whole orchestrations",
            window,
            () => Concurrently.RunAsync(Callers, _ => CallAsync()),
            () => Silo.Counters(host.Services)
        );

        var left = await host.Services.GetRequiredService<IReminderTable>().ReadRows(0, 0);
        if (left.Reminders.Count > 0)
        {
            throw new BenchmarkException($"{System} still has {left.Reminders.Count} cancelled reminders.");
        }

        report(measurement);
        await host.StopAsync();

        async Task CallAsync()
        {
            var tally = meter.NewTally();
            while (!meter.IsStopped)
            {
                var number = Interlocked.Increment(ref started);
                var start = tally.Start();
                var sum = await grains.GetGrain<IOrchestrationGrain>(number).Run();
                tally.End(start, 0, 0);
                if (sum != number * OrchestrationGrain.Steps * OrchestrationGrain.FanOut)
                {
                    throw new BenchmarkException($"Orchestration {number} on {System} gave {sum}.");
                }
            }
        }
    }

    private void Configure(ISiloBuilder silo)
    {
        Silo.AddWithReminders(silo);
        silo.Services.Configure<F2GrainStorageOptions>("Default", options =>
            options.Expiry.ByStateName["result"] = TimeSpan.FromSeconds(KeepResultsSeconds)
        );
    }
}
