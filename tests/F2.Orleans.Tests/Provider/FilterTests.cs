using System.Collections.Concurrent;
using F2.Orleans.Tests.Clusters;

namespace F2.Orleans.Tests.Provider;

public abstract class FilterTests : ModeTests
{
    private const string Tenant = "tenant";

    private readonly ConcurrentDictionary<(string Direction, string Method), bool> _recognized = new();
    private readonly ConcurrentQueue<string> _carriedKeys = new();

    [ModeFact]
    public async Task Filters_that_demand_a_tenant_can_let_the_stores_calls_through_which_carry_no_request_context()
    {
        await using var cluster = NewCluster(initialSiloCount: 2, (silo, _) =>
            silo.AddIncomingGrainCallFilter(context => DemandTenantAsync("in", context))
                .AddOutgoingGrainCallFilter(context => DemandTenantAsync("out", context))
        );
        await cluster.StartAsync("a", "b");
        var grains = Enumerable.Range(0, 32).Select(i => cluster.Grains("a").GetGrain<INoteGrain>($"{i}")).ToList();
        await Assert.ThrowsAsync<UnauthorizedAccessException>(grains[0].Read);

        RequestContext.Set(Tenant, "contoso");
        await Task.WhenAll(grains.Select(grain => grain.Write("text")));
        await cluster.UntilBalancedAsync("a", stores: 2);
        Assert.Equal(grains.Count, await cluster.Storage("a").ListStatesAsync().CountAsync());
        var methods = await MakeOtherCallsAsync(cluster);

        Assert.Equal("contoso", RequestContext.Get(Tenant));
        Assert.Empty(_carriedKeys);
        foreach (var method in methods)
        {
            Assert.Contains(("in", method), _recognized.Keys);
            Assert.Contains(("out", method), _recognized.Keys);
        }
    }

    /// <summary>Has the silos make the rest of this mode's calls, and returns the names of all.</summary>
    private protected abstract Task<string[]> MakeOtherCallsAsync(TestCluster cluster);

    private Task DemandTenantAsync(string direction, IGrainCallContext context)
    {
        if (context.IsF2StorageCall())
        {
            _recognized[(direction, context.MethodName)] = true;
            RequestContext.Keys.ToList().ForEach(_carriedKeys.Enqueue);
            return context.Invoke();
        }

        var isOrleansOwn = context.InterfaceName.StartsWith("Orleans.", StringComparison.Ordinal);
        if (!isOrleansOwn && RequestContext.Get(Tenant) is null)
        {
            throw new UnauthorizedAccessException("A tenant is required.");
        }

        return context.Invoke();
    }

    public sealed class Embedded : FilterTests
    {
        private protected override async Task<string[]> MakeOtherCallsAsync(TestCluster cluster)
        {
            await cluster.Storage("a").BackupClusterAsync(Root["backup"]);
            await cluster.Storage("a").DrainAsync(cluster.Storage("b").StoreId).WaitAsync(Gate.Patience);
            return ["Exchange", "Execute", "Receive", "List", "Backup"];
        }
    }

    public sealed class OverPostgreSql : FilterTests, IOverPostgreSql
    {
        private protected override async Task<string[]> MakeOtherCallsAsync(TestCluster cluster)
        {
            // The grains may have written before the second silo had a partition.
            await Task.WhenAll(Enumerable.Range(0, 32).Select(key => cluster.Storage("a").PutAsync($"{key}", "text")));
            return ["Greet", "Execute"];
        }
    }
}
