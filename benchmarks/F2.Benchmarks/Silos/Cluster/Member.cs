using F2.Benchmarks.Harness;
using F2.Orleans;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Benchmarks.Silos.Cluster;

internal enum SiloRequest
{
    Start,
    WaitForPeers,
    WriteGrains,
    LoadForHandoff,
    WatchHandoff,
}

/// <param name="Silo">The provider, with this silo's own directory.</param>
/// <param name="Index">The silo's number. Silo 0 keeps the membership table.</param>
/// <param name="PrimaryPort">The port of silo 0.</param>
/// <param name="IsPlaced">Whether grains activate where their state is.</param>
internal sealed record MemberSettings(SiloJob Silo, int Index, int PrimaryPort, bool IsPlaced);

/// <summary>One silo of a cluster, with its share of the callers.</summary>
internal sealed class Member(MemberSettings settings)
{
    private IServiceProvider _silo = null!;

    private SiloWorks Works => new(_silo, settings.Silo);

    /// <summary>Returns null for a request that measures nothing.</summary>
    public async Task<Measurement?> ServeAsync(SiloRequest request)
    {
        switch (request)
        {
            case SiloRequest.Start:
                var port = settings.Index == 0 ? settings.PrimaryPort : SiloHost.FreePort();
                _silo = (await SiloHost.StartAsync(Configure, port, settings.PrimaryPort)).Services;
                return null;
            case SiloRequest.WaitForPeers:
                await WaitForPeersAsync();
                return null;
            case SiloRequest.WriteGrains:
                return await WriteGrainsAsync();
            case SiloRequest.LoadForHandoff:
                await Works.RunAsync(SiloWork.ServerlessLoad, warmUp: 0);
                return null;
            default:
                return await new HandoffWatch(_silo, settings.Silo).MeasureAsync();
        }
    }

    private void Configure(ISiloBuilder silo)
    {
        settings.Silo.AddProvider(silo);
        silo.Services.Configure<F2GrainStorageOptions>("Default", options =>
            options.InitialSiloCount = ClusterJob.Silos
        );
        if (settings.IsPlaced)
        {
            silo.UseF2Placement();
        }
        else
        {
            // Orleans' default placement keeps a third to three quarters of the grains with their callers, by chance.
            silo.Services.AddSingleton<PlacementStrategy, HashBasedPlacement>();
        }
    }

    /// <summary>A silo that does not know all its peers yet would place its grains on too few.</summary>
    private async Task WaitForPeersAsync()
    {
        var membership = _silo.GetRequiredService<IClusterMembershipService>();
        using var timeout = new CancellationTokenSource(TimeSpan.FromMinutes(1));
        await foreach (var snapshot in membership.MembershipUpdates.WithCancellation(timeout.Token))
        {
            if (snapshot.Members.Values.Count(member => member.Status == SiloStatus.Active) == ClusterJob.Silos)
            {
                return;
            }
        }

        throw new BenchmarkException($"Silo {settings.Index} did not find its peers.");
    }

    private async Task<Measurement> WriteGrainsAsync()
    {
        var callers = Enumerable.Range(0, SiloWorks.Lanes).Where(IsMine).ToArray();

        // Orleans' networking is much more code for the JIT to get through.
        var measurement = await Works.MeasureGrainWritesAsync(5 * settings.Silo.Timing.Jit, callers);
        measurement.Figures["local grains %"] = 100 * await LocalShareAsync(callers);
        return measurement;

        bool IsMine(int caller) => caller % ClusterJob.Silos == settings.Index;
    }

    /// <summary>The share of the callers' grains that are on this silo, so that a call to them is not sent.</summary>
    private async Task<double> LocalShareAsync(int[] callers)
    {
        var self = _silo.GetRequiredService<ILocalSiloDetails>().SiloAddress;
        var management = _silo.GetRequiredService<IGrainFactory>().GetGrain<IManagementGrain>(0);
        var grains = callers.SelectMany(Works.GrainsOf);
        var addresses = await Task.WhenAll(grains.Select(grain => management.GetActivationAddress(grain).AsTask()));
        return (double)addresses.Count(self.Equals) / addresses.Length;
    }
}
