using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.PostgreSql.Traps;

/// <summary>Takes a cluster through every kind of statement, for tests of an unusual way to the database.</summary>
internal static class Journey
{
    /// <summary>Writes during joins, a stop and a crash, and checks after each that all writes are there.</summary>
    public static async Task RunAsync(Site site)
    {
        var first = await site.StartAsync();
        await first.SetAllAsync("before the joins");

        var joined = await Task.WhenAll(site.StartAsync(), site.StartAsync());
        var expected = await joined[0].SetAllAsync("during the joins");
        await site.Cluster.UntilBalancedAsync();
        Assert.Equal(expected, await joined[1].ReadAllAsync());

        await first.StopAsync();
        Assert.Equal(expected, await joined[0].ReadAllAsync());

        expected = await joined[0].SetAllAsync("before the crash");
        await site.CrashAsync(joined[0]);
        Assert.Equal(expected, await joined[1].ReadAllAsync());

        await joined[1].StopAsync();
        var entries = site.Cluster.Nodes.SelectMany(node => node.Log.Entries);
        Assert.DoesNotContain(entries, entry => entry.Level >= LogLevel.Error);
    }
}
