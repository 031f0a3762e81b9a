using System.Collections.Concurrent;
using F2.Orleans.Tests.PostgreSql;

namespace F2.Orleans.Tests.Simulation.OverPostgreSql;

/// <summary>Counts what the nodes did about the faults, to show that the rare paths ran.</summary>
internal sealed class Marks(Tally tally)
{
    public const string Takeovers = "takeovers";
    public const string TakeoversWithRows = "takeovers that folded rows";
    public const string LiveNodesFenced = "fences of live nodes";
    public const string PlannedMoves = "planned moves";
    public const string WarmRestarts = "warm restarts";
    public const string CommitsInDoubt = "commits in doubt";
    public const string CacheFailures = "cache failures";

    private readonly ConcurrentDictionary<long, TestNode> _firstUserOfTag = new();
    private readonly HashSet<TestNode> _warm = [];

    public static IEnumerable<string> Required =>
        [Takeovers, TakeoversWithRows, LiveNodesFenced, PlannedMoves, WarmRestarts, CommitsInDoubt];

    /// <summary>A node has started warm if it serves under a cache tag of an earlier run.</summary>
    public async Task WatchCachesAsync(NodeCluster cluster, CancellationToken stop)
    {
        while (!stop.IsCancellationRequested)
        {
            foreach (var node in cluster.Alive)
            {
                var tenures = node.Session?.Tenures ?? [];
                var inherited = tenures.Count(tenure => _firstUserOfTag.GetOrAdd(tenure.Tag, node) != node);
                if (inherited > 0 && _warm.Add(node))
                {
                    tally.Count(WarmRestarts);
                }
            }

            await Task.Delay(50, CancellationToken.None);
        }
    }

    /// <summary>A start on a damaged cache does not count as warm, even if it keeps its tags.</summary>
    public void ForgetCache(string directory)
    {
        foreach (var (tag, _) in _firstUserOfTag.Where(use => use.Value.Directory == directory))
        {
            _firstUserOfTag.TryRemove(tag, out _);
        }
    }

    public void CountLogged(TestNode node)
    {
        foreach (var (_, text) in node.Log.Entries)
        {
            var isTakeover = text.Contains("whose lease had ended") && !text.Contains("freed the 0 partitions");
            CountIf(isTakeover, Takeovers);
            CountIf(isTakeover && !text.Contains("folded 0 rows"), TakeoversWithRows);
            CountIf(text.Contains("did not renew its lease in time"), LiveNodesFenced);
            CountIf(text.Contains("No call waited over"), PlannedMoves);
            CountIf(text.Contains("cannot use its cache"), CacheFailures);
        }
    }

    private void CountIf(bool hasHappened, string mark)
    {
        if (hasHappened)
        {
            tally.Count(mark);
        }
    }
}
