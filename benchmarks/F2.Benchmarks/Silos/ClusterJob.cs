using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace F2.Benchmarks.Silos;

/// <summary>
/// Three silos in one process, talking over loopback, with callers on each. For F2, a fourth then joins under load.
/// </summary>
/// <param name="System">The name to report.</param>
/// <param name="Silo">The provider, as for one silo.</param>
/// <param name="IsPlaced">Whether grains activate where their state is.</param>
/// <param name="HandoffBytes">The state to load before the fourth silo joins, or 0 for no handoff.</param>
internal sealed record ClusterJob(string System, SiloJob Silo, bool IsPlaced, long HandoffBytes = 0) : Job(System)
{
    private const int Silos = 3;

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        var (primaryPort, run) = (SiloHost.FreePort(), Guid.NewGuid());
        List<IHost> hosts = [];
        while (hosts.Count < Silos)
        {
            await AddSiloAsync();
        }

        var works = new SiloWorks(
            [.. hosts.Select(host => host.Services)],
            Silo with
            {
                ServerlessGrains = HandoffBytes / SiloWorks.ServerlessStateBytes,
            }
        );

        // Orleans' networking is much more code for the JIT to get through.
        (await works.RunAsync(SiloWork.GrainWrites, 3 * Silo.Timing.Jit)).ForEach(report);
        if (HandoffBytes > 0)
        {
            await works.RunAsync(SiloWork.ServerlessLoad, 0);
            report(
                await works.MeasureHandoffAsync(async () =>
                {
                    await AddSiloAsync();
                    return hosts[^1].Services.GetRequiredService<F2GrainStorage>();
                })
            );
        }

        async Task AddSiloAsync() =>
            hosts.Add(
                await SiloHost.StartAsync(
                    silo =>
                    {
                        (
                            Silo.System == "F2"
                                ? Silo with
                                {
                                    Location = Path.Combine(Silo.Location, $"{run}-{hosts.Count}"),
                                }
                                : Silo
                        ).AddProvider(silo);
                        silo.Services.Configure<F2GrainStorageOptions>("Default", options =>
                            options.InitialSiloCount = Silos
                        );
                        _ = IsPlaced ? silo.UseF2Placement() : silo;
                    },
                    hosts.Count == 0 ? primaryPort : null,
                    primaryPort
                )
            );
    }
}
