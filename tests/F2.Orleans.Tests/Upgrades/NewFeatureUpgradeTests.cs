using F2.Orleans.Tests.Reminders;
using Microsoft.Extensions.DependencyInjection;

namespace F2.Orleans.Tests.Upgrades;

/// <summary>A silo that uses reminders and expiry, in a cluster with processes of release 0.1.0.</summary>
public sealed class NewFeatureUpgradeTests
{
    [ReleaseFact]
    public async Task Reminders_work_beside_the_release_and_no_deadline_is_stored_until_it_is_gone()
    {
        using var root = new TempDirectory();
        await using var cluster = new LoopbackCluster();
        var silo = await cluster.StartSiloAsync(builder =>
            builder
                .UseF2Reminders()
                .AddF2GrainStorage(options =>
                {
                    options.DataDirectory = root["new"];
                    options.InitialSiloCount = 3;
                    options.Expiry.ByStateName["state"] = TimeSpan.FromDays(1);
                })
        );
        var storage = silo.GetRequiredService<F2GrainStorage>();
        using var stays = new SiloProcess(Builds.Current, root["stays"], cluster);
        using var old = new SiloProcess(Builds.Release!, root["old"], cluster);
        await Task.WhenAll(stays.UntilStartedAsync(), old.UntilStartedAsync());
        await UntilBalancedAsync();

        var reminders = ReminderCalls.Describe(await silo.Table().RegisterAsync(50));
        Assert.Equal(0, await WriteAndCountDeadlinesAsync());

        // While its store is away, nobody knows which release will come back.
        await old.StopAsync();
        await Gate.UntilAsync(() => !storage.Node.Expiry.SeesOlderSilo);
        Assert.False(storage.Node.Expiry.SeesAllSilos);

        using var upgraded = new SiloProcess(Builds.Current, root["old"], cluster);
        await upgraded.UntilStartedAsync();
        await UntilBalancedAsync();
        Assert.Equal(20, await WriteAndCountDeadlinesAsync());
        Assert.Equal(reminders, await silo.Table().DumpAsync());
        await Task.WhenAll(stays.StopAsync(), upgraded.StopAsync());

        Task UntilBalancedAsync() =>
            Gate.UntilAsync(async () =>
            {
                await Task.Delay(50);
                return await storage.GetClusterStatusAsync() is { IsBalanced: true, Stores.Count: 3 };
            });

        async Task<int> WriteAndCountDeadlinesAsync()
        {
            await Task.WhenAll(Enumerable.Range(0, 20).Select(key => storage.PutAsync($"{key}", "text")));
            var states = await storage.ListStatesAsync().ToListAsync();
            Assert.Equal(20, states.Count);
            return states.Count(state => state.ExpiresAt is not null);
        }
    }
}
