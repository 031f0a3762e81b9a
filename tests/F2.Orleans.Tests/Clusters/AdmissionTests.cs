using System.Net;
using F2.Orleans.Partitions;
using F2.Storage;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Configuration;

namespace F2.Orleans.Tests.Clusters;

/// <summary>Silos that must not join, and one that must not be kept out.</summary>
public sealed class AdmissionTests : IDisposable
{
    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [Fact]
    public async Task A_second_single_silo_a_foreign_directory_and_a_copy_are_refused_and_the_cluster_goes_on()
    {
        foreach (var name in new[] { "first", "foreign" })
        {
            await using var alone = await PlainHost.StartAsync(On(name, 1));
            await alone.Grains.GetGrain<INoteGrain>("note").Write(name);
        }

        TempDirectory.Copy(_root["first"], _root["copy"]);
        await using var first = await PlainHost.StartAsync(On("first", 1));
        Assert.Contains("InitialSiloCount is 1", await PlainHost.RefusalAsync(On("second", 1, first)));
        Assert.Contains("Datasets are never merged", await PlainHost.RefusalAsync(On("foreign", 2, first)));
        Assert.Contains("is a copy of the one", await PlainHost.RefusalAsync(On("copy", 2, first)));
        Assert.Equal("first", (await first.Grains.GetGrain<INoteGrain>("note").Read()).Text);
        Assert.Single((await first.Services.GetRequiredService<F2GrainStorage>().GetClusterStatusAsync()).Stores);

        await using var foreign = await PlainHost.StartAsync(On("foreign", 1));
        Assert.Equal("foreign", (await foreign.Grains.GetGrain<INoteGrain>("note").Read()).Text);
    }

    [Fact]
    public async Task A_dead_silos_leftover_entry_blocks_neither_a_first_start_nor_a_restart()
    {
        var (id, state) = (GrainId.Create("direct", "key"), new GrainState<string>("value"));
        for (var run = 0; run < 2; run++)
        {
            await using var cluster = new TestCluster(_root, 1, (silo, _) =>
                silo.Configure<ClusterMembershipOptions>(options => options.ProbeTimeout = TimeSpan.FromSeconds(1))
                    .Services.AddSingleton<ILifecycleParticipant<ISiloLifecycle>, Leftover>()
            );
            await cluster.StartAsync("single");
            await cluster.Storage("single").WriteStateAsync("state", id, state);
            Assert.Contains(
                cluster["single"]
                    .ServiceProvider.GetRequiredService<IClusterMembershipService>()
                    .CurrentSnapshot.Members.Values,
                member => member.Name == "dead"
            );
            await cluster.KillAsync("single");
        }
    }

    [Fact]
    public async Task A_lost_store_that_returns_is_refused_with_its_state_intact()
    {
        await using var cluster = new SimulatedCluster();
        var (kept, lost) = (await cluster.StartAsync(), await cluster.StartAsync());
        await new SimulatedClients(cluster, 60).FillAsync();
        var records = await Versions(lost.Node.Store);
        lost.Crash();
        await Gate.UntilAsync(() => kept.Node.Peers.Find(lost.Node.Self.Id) is null);
        await kept.Administrator.DeclareLostAsync(lost.Node.Self.Id, default);

        Assert.Contains(
            "was declared lost",
            (await Assert.ThrowsAsync<OrleansConfigurationException>(() => cluster.StartAsync(lost.Remains))).Message
        );
        Assert.Equal(records, await Versions(cluster.Nodes.Last().Node.Store));

        static async Task<List<long>> Versions(F2Store store) =>
            await store.ScanAsync().Select(record => record.Version.Value).Order().ToListAsync();
    }

    [Fact]
    public async Task Of_two_datasets_that_meet_while_running_the_later_silo_stops_serving_and_nothing_merges()
    {
        await using var cluster = new SimulatedCluster { Network = _ => throw new TimeoutException() };
        var foreign = await cluster.StartAsync(initialSiloCount: 1);
        foreign.Crash();
        var (earlier, later) = (
            await cluster.StartAsync(initialSiloCount: 1),
            await cluster.StartAsync(foreign.Remains, initialSiloCount: 1)
        );
        var read = new Operation(OperationKind.Read, SimulatedClients.KeyOf(1));
        cluster.Network = message => message.Deliver();
        await Gate.UntilAsync(() => later.Node.Self.HasLeft);

        Assert.Contains(
            "never merged",
            (
                await Assert.ThrowsAsync<F2UnavailableException>(() =>
                    later.Node.Parts.Router.ReadAsync(read.Key, default).AsTask()
                )
            ).Message
        );
        Assert.Equal(OutcomeKind.Done, (await earlier.Node.Parts.Router.ReadAsync(read.Key, default)).Kind);
        Assert.All([earlier, later], node => Assert.Single(node.Node.Keeper.State.Map!.Stores));
    }

    [Fact]
    public async Task Empty_stores_found_no_dataset_while_a_silo_that_may_have_one_is_silent()
    {
        await using var cluster = new SimulatedCluster();
        var silent = await cluster.StartAsync(initialSiloCount: 1);
        cluster.Network = message =>
            message.From == silent || message.To == silent ? throw new TimeoutException() : message.Deliver();
        SimulatedNode[] empty = [await cluster.StartAsync(), await cluster.StartAsync()];
        await Task.Delay(500);
        Assert.All(empty, node => Assert.Null(node.Node.Keeper.State.Map));

        cluster.Network = message => message.Deliver();
        await Gate.UntilAsync(() => cluster.IsAtRest(3));
    }

    private Action<ISiloBuilder> On(string name, int initialSiloCount, PlainHost? primary = null) =>
        silo =>
        {
            silo.AddF2GrainStorage(options =>
                (options.DataDirectory, options.InitialSiloCount) = (_root[name], initialSiloCount)
            );
            if (primary is not null)
            {
                silo.Services.PostConfigure<DevelopmentClusterMembershipOptions>(options =>
                    options.PrimarySiloEndpoint = primary
                        .Services.GetRequiredService<ILocalSiloDetails>()
                        .SiloAddress.Endpoint
                );
            }
        };

    /// <summary>
    /// Puts an active silo in the table that died an hour ago. TestingHost's silos talk through memory, so no socket is
    /// tried.
    /// </summary>
    private sealed class Leftover(IMembershipTable table) : ILifecycleParticipant<ISiloLifecycle>
    {
        public void Participate(ISiloLifecycle lifecycle) =>
            lifecycle.Subscribe(nameof(Leftover), ServiceLifecycleStage.RuntimeStorageServices, async token =>
            {
                var (then, address) = (DateTime.UtcNow.AddHours(-1), SiloAddress.New(IPAddress.Loopback, 1, 1));
                var entry = new MembershipEntry
                {
                    SiloAddress = address,
                    Status = SiloStatus.Active,
                    SiloName = "dead",
                    HostName = "dead",
                    StartTime = then,
                    IAmAliveTime = then,
                };
                while (!await table.InsertRowAsync(entry, (await table.ReadAllAsync(token)).Version.Next(), token))
                {
                    await Task.Yield();
                }
            });
    }
}
