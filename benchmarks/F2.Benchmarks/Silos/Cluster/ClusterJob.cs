using F2.Benchmarks.Harness;

namespace F2.Benchmarks.Silos.Cluster;

/// <summary>
/// Three silos, each in a process of its own with a third of the callers. For F2, a fourth then joins under load.
/// </summary>
/// <param name="Silo">The provider, as for one silo.</param>
/// <param name="IsPlaced">Whether grains activate where their state is.</param>
/// <param name="HandoffBytes">The state to load before the fourth silo joins, or 0 for no handoff.</param>
internal sealed record ClusterJob(SiloJob Silo, bool IsPlaced, long HandoffBytes) : Job(Silo.System)
{
    public const int Silos = 3;

    public override bool RunsSilos => true;

    public override async Task RunAsync(Action<Measurement> report)
    {
        var primaryPort = SiloHost.FreePort();
        List<SiloProcess> silos = [];
        try
        {
            // The others register with the first.
            await AddSiloAsync();
            await Task.WhenAll(Enumerable.Range(1, Silos - 1).Select(_ => AddSiloAsync()));
            await Task.WhenAll(silos.Select(silo => silo.AskAsync(SiloRequest.WaitForPeers)));
            var parts = await Task.WhenAll(silos.Select(silo => silo.MeasureAsync(SiloRequest.WriteGrains)));
            report(ClusterTotal.Of(parts));

            if (HandoffBytes > 0)
            {
                await silos[0].AskAsync(SiloRequest.LoadForHandoff);
                var handoff = silos[0].MeasureAsync(SiloRequest.WatchHandoff);
                await AddSiloAsync();
                report(await handoff);
            }
        }
        finally
        {
            await Task.WhenAll(silos.Select(silo => silo.KillAsync()));
        }

        async Task AddSiloAsync()
        {
            var silo = new SiloProcess(SettingsOf(silos.Count, primaryPort));
            silos.Add(silo);
            await silo.AskAsync(SiloRequest.Start);
        }
    }

    private MemberSettings SettingsOf(int index, int primaryPort)
    {
        var silo = Silo with
        {
            Location = Product == "F2" ? Path.Combine(Silo.Location, $"{index}") : Silo.Location,
            ServerlessGrains = HandoffBytes / SiloWorks.ServerlessStateBytes,

            // Only one silo counts the server's disk traffic and memory.
            ServerId = index == 0 ? Silo.ServerId : null,
        };
        return new MemberSettings(silo, index, primaryPort, IsPlaced);
    }
}
