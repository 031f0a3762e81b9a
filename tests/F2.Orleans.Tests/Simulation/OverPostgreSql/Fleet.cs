using F2.Orleans.Tests.PostgreSql;
using Microsoft.Extensions.Logging;

namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

/// <summary>Starts and ends the nodes, and keeps the directories that they leave.</summary>
internal sealed class Fleet(NodeCluster cluster, Random random, Tally tally)
{
    // Clients of a hasty node go on with other keys during an outage. Those of a patient one outwait a takeover.
    private static readonly TimeSpan Hasty = TimeSpan.FromMilliseconds(300);
    private static readonly TimeSpan Patient = 2 * Events.Lease;

    private readonly HashSet<TestNode> _declaredDead = [];
    private readonly HashSet<string> _damaged = [];

    public List<TestNode> Running => cluster.Alive;

    /// <summary>The directories that no node runs on, the last one left at the end.</summary>
    public List<string> Idle { get; } = [];

    public static string NameOf(TestNode node) => $"node {node.Self.Generation}";

    /// <param name="directory">An idle one, or null for a new one.</param>
    public async Task StartAsync(string? directory)
    {
        var timeout = random.Next(2) == 0 ? Hasty : Patient;
        try
        {
            await cluster.StartAsync(directory, options => options.OwnerWaitTimeout = timeout);
            Idle.Remove(directory);
        }
        catch (OrleansConfigurationException refusal) when (refusal.Message.Contains("Check that the server runs"))
        {
            tally.Count("starts without the database");
        }
    }

    public async Task StopAsync(TestNode node)
    {
        await node.StopAsync();
        Idle.Add(node.Directory);
    }

    public async Task CrashAsync(TestNode node)
    {
        await node.CrashAsync();
        Idle.Add(node.Directory);
    }

    public static async Task DestroyAsync(TestNode node)
    {
        await node.CrashAsync();
        Directory.Delete(node.Directory, recursive: true);
    }

    public void DeclareDead(TestNode node)
    {
        _declaredDead.Add(node);
        node.DeclareDead();
    }

    public void DamageCache(string directory)
    {
        _damaged.Add(directory);
        CacheDamage.Inflict(directory, random.Next());
    }

    /// <summary>Does what Orleans and an orchestrator would, and waits until all partitions are at home.</summary>
    public async Task RecoverAsync(int leastNodes)
    {
        foreach (var node in Running.Intersect(_declaredDead))
        {
            await CrashAsync(node);
        }

        foreach (var gone in cluster.Nodes.Where(node => !node.IsAlive))
        {
            gone.DeclareDead();
        }

        await Gate.UntilAsync(async () =>
        {
            if (Running.Count < leastNodes)
            {
                await StartAsync(Idle.FirstOrDefault());
            }

            return Running.Count >= leastNodes;
        });
        await cluster.UntilBalancedAsync();
    }

    /// <summary>In particular, no node may think that the database has lost commits.</summary>
    public void AssertEachErrorHasItsCause()
    {
        foreach (var node in cluster.Nodes)
        {
            foreach (var (level, text) in node.Log.Entries.Where(entry => entry.Level >= LogLevel.Error))
            {
                var isOfDeath = _declaredDead.Contains(node) && text.Contains("declared this silo dead");
                var isOfDamage = _damaged.Contains(node.Directory) && text.Contains(node.Directory);
                Assert.True(isOfDeath || isOfDamage, $"{NameOf(node)} logged {level}: {text}");
            }
        }
    }

    public string Describe() => string.Join('\n', cluster.Nodes.Select(Describe));

    private static string Describe(TestNode node)
    {
        var session = node.Session;
        return $"{NameOf(node)} in {Path.GetFileName(node.Directory)}, up: {node.IsAlive}, session {session?.Id}, "
            + $"admitted: {session?.IsAdmitted}, has its lease: {session?.Lease.IsHeld}, "
            + $"partitions: {session?.Tenures.Count}";
    }
}
