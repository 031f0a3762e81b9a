using F2.Orleans.Routing;
using Microsoft.Extensions.DependencyInjection;
using Orleans.Configuration;

namespace F2.Orleans.Tests.Clusters;

/// <summary>A silo that is in the cluster and cannot be asked is not the same as one that is gone.</summary>
public sealed class UnaskableSiloTests : IDisposable
{
    private const string FilterError = "This call has no tenant";

    private readonly TempDirectory _root = new();

    public void Dispose() => _root.Dispose();

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task A_silo_refuses_to_start_with_the_error_of_its_peers_filter(int initialSiloCount)
    {
        await using var first = await PlainHost.StartAsync(WithFilter("first", initialSiloCount, passesF2: false));

        var refusal = await PlainHost.RefusalAsync(WithFilter("second", initialSiloCount, passesF2: false, first));

        Assert.Contains(FilterError, refusal);
        Assert.Contains("grain call filter", refusal);
    }

    [Fact]
    public async Task Silos_work_behind_a_filter_that_passes_our_calls()
    {
        await using var first = await PlainHost.StartAsync(WithFilter("first", 2, passesF2: true));
        await using var second = await PlainHost.StartAsync(WithFilter("second", 2, passesF2: true, first));

        foreach (var id in Enumerable.Range(0, 20).Select(key => GrainId.Create("direct", $"{key}")))
        {
            var read = new GrainState<string>();
            await first
                .Services.GetRequiredService<F2GrainStorage>()
                .WriteStateAsync("state", id, new GrainState<string>("text"));
            await second.Services.GetRequiredService<F2GrainStorage>().ReadStateAsync("state", id, read);
            Assert.Equal("text", read.State);
        }
    }

    [Fact]
    public async Task A_silo_without_F2_keeps_no_single_silo_from_serving()
    {
        await using var plain = await PlainHost.StartAsync(_ => { });
        await using var single = await PlainHost.StartAsync(silo =>
            Join(silo.AddF2GrainStorage(options => options.DataDirectory = _root["single"]), plain)
        );

        var state = new GrainState<string>("text");
        await single
            .Services.GetRequiredService<F2GrainStorage>()
            .WriteStateAsync("state", GrainId.Create("direct", "key"), state);

        Assert.NotNull(state.ETag);
    }

    [Theory]
    [InlineData(typeof(Batch))]
    [InlineData(typeof(object))]
    public async Task A_running_silo_that_refuses_calls_is_named_with_its_error_and_cannot_be_declared_lost(
        Type refused
    )
    {
        await using var cluster = new SimulatedCluster
        {
            OwnerWaitTimeout = TimeSpan.FromMilliseconds(500),
            Adjust = NodeCalls.WithPatientCalls,
        };
        var (caller, owner) = (await cluster.StartAsync(), await cluster.StartAsync());
        await Gate.UntilAsync(() => cluster.IsAtRest(2) && !caller.Node.Peers.UnservedPartitions().Any());
        cluster.Network = message =>
            refused.IsInstanceOfType(message.Content)
                ? throw new UnauthorizedAccessException(FilterError)
                : message.Deliver();

        var failure = await Assert.ThrowsAsync<F2UnavailableException>(() =>
            caller.ReadAsync(owner.KeysServedBy(100).First())
        );

        Assert.Contains(FilterError, failure.Message);
        Assert.DoesNotContain("DeclareLostAsync", failure.Message);
        Assert.Contains(cluster.Log.Problems, problem => problem.Contains(FilterError));
        await Assert.ThrowsAsync<InvalidOperationException>(() =>
            caller.Administrator.DeclareLostAsync(owner.Node.Self.Id, default)
        );
        Assert.False(caller.Node.Keeper.State.Map.IsLost(owner.Node.Self.Id));
    }

    [Fact]
    public async Task A_silent_silos_store_is_declared_lost_only_once_membership_has_given_it_up()
    {
        await using var cluster = new SimulatedCluster
        {
            OwnerWaitTimeout = TimeSpan.FromMilliseconds(500),
            Adjust = NodeCalls.WithPatientCalls,
        };
        var (kept, silent) = (await cluster.StartAsync(), await cluster.StartAsync());
        await Gate.UntilAsync(() => cluster.IsAtRest(2) && !kept.Node.Peers.UnservedPartitions().Any());
        var key = silent.KeysServedBy(100).First();
        silent.IsStillListed = true;
        silent.Crash();

        var declaring = kept.Administrator.DeclareLostAsync(silent.Node.Self.Id, default);
        var failure = await Assert.ThrowsAsync<F2UnavailableException>(() => kept.ReadAsync(key));

        Assert.Contains($"Silo {silent.Self} does not answer", failure.Message);
        Assert.DoesNotContain("DeclareLostAsync", failure.Message);
        Assert.False(declaring.IsCompleted);
        silent.IsStillListed = false;
        await declaring;
    }

    [Fact]
    public async Task A_store_that_answers_only_every_other_poll_cannot_be_declared_lost()
    {
        await using var cluster = new SimulatedCluster();
        var (kept, flapping) = (await cluster.StartAsync(), await cluster.StartAsync());
        await Gate.UntilAsync(() => cluster.IsAtRest(2));
        var polls = 0;
        cluster.Network = message =>
            message.From == flapping || Interlocked.Increment(ref polls) % 2 == 0
                ? throw new TimeoutException()
                : message.Deliver();

        for (var i = 0; i < 10; i++)
        {
            await Assert.ThrowsAsync<InvalidOperationException>(() =>
                kept.Administrator.DeclareLostAsync(flapping.Node.Self.Id, default)
            );
        }
    }

    [Fact]
    public async Task The_entry_of_a_silo_that_never_finished_joining_is_blamed_for_nothing()
    {
        await using var cluster = new SimulatedCluster
        {
            OwnerWaitTimeout = TimeSpan.FromMilliseconds(500),
            Adjust = NodeCalls.WithPatientCalls,
        };
        var leftover = await cluster.StartAsync();
        (leftover.IsStillListed, leftover.HasFinishedJoining) = (true, false);
        leftover.Crash();
        var waiting = await cluster.StartAsync();

        var failure = await Assert.ThrowsAsync<F2UnavailableException>(() => waiting.ReadAsync(1));

        Assert.Contains("2 silos with empty directories", failure.Message);
    }

    [Fact]
    public async Task An_empty_single_silo_creates_no_dataset_beside_a_silent_one_and_leaves_when_they_meet()
    {
        await using var cluster = new SimulatedCluster
        {
            OwnerWaitTimeout = TimeSpan.FromMilliseconds(500),
            Adjust = NodeCalls.WithPatientCalls,
        };
        var earlier = await cluster.StartAsync(initialSiloCount: 1);
        cluster.Network = _ => throw new TimeoutException();
        var later = await cluster.StartAsync(initialSiloCount: 1);

        var failure = await Assert.ThrowsAsync<F2UnavailableException>(() =>
            later.WriteAsync(1, "would be a second truth")
        );
        Assert.Contains($"Silo {earlier.Self} does not answer", failure.Message);

        cluster.Network = message => message.Deliver();
        await Gate.UntilAsync(() => later.Node.Self.HasLeft);
        Assert.Contains("InitialSiloCount is 1", later.Node.Self.Refusal);
        Assert.Single(earlier.Node.Keeper.State.Map.Stores);
    }

    private static void Join(ISiloBuilder silo, PlainHost primary) =>
        silo.Services.PostConfigure<DevelopmentClusterMembershipOptions>(options =>
            options.PrimarySiloEndpoint = primary.Services.GetRequiredService<ILocalSiloDetails>().SiloAddress.Endpoint
        );

    private Action<ISiloBuilder> WithFilter(
        string name,
        int initialSiloCount,
        bool passesF2,
        PlainHost? primary = null
    ) =>
        silo =>
        {
            silo.AddF2GrainStorage(options =>
                (options.DataDirectory, options.InitialSiloCount) = (_root[name], initialSiloCount)
            );
            silo.AddIncomingGrainCallFilter(context =>
            {
                var isOrleans = context.InterfaceMethod.DeclaringType.Namespace.StartsWith(
                    "Orleans",
                    StringComparison.Ordinal
                );
                var needsTenant = !isOrleans && !(passesF2 && context.IsF2StorageCall());
                return needsTenant && RequestContext.Get("tenant") is null
                    ? throw new UnauthorizedAccessException(FilterError)
                    : context.Invoke();
            });
            if (primary is not null)
            {
                Join(silo, primary);
            }
        };
}
