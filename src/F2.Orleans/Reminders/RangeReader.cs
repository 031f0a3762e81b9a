using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Reminders;

/// <summary>
/// Reads the reminders of a range, by reading only the nodes that overlap it. Changes may go on meanwhile. A reminder
/// only ever moves down from the node that has it, so one that exists throughout is met exactly once.
/// </summary>
internal sealed class RangeReader(IRecordReader records)
{
    private const int TreesAtOnce = 16;
    private const int NodesAtOnce = 64;

    /// <summary>It fails if any node cannot be read.</summary>
    public async Task<List<ReminderEntry>> ReadAsync(List<PositionRange> ranges)
    {
        List<ReminderEntry> all = [];
        var work = ranges.SelectMany(range => TreesOf(range).Select(tree => (Tree: tree, Range: range)));
        var options = new ParallelOptions { MaxDegreeOfParallelism = TreesAtOnce };
        await Parallel.ForEachAsync(work, options, (part, _) => AddAsync(part.Tree, part.Range)).ConfigureAwait(false);
        return all;

        async ValueTask AddAsync(int tree, PositionRange range)
        {
            var found = await ReadTreeAsync(tree, range).ConfigureAwait(false);
            lock (all)
            {
                all.AddRange(found);
            }
        }
    }

    /// <summary>Reads one tree's part of a range, and does so again if the tree may have gone back meanwhile.</summary>
    public async Task<List<ReminderEntry>> ReadTreeAsync(int tree, PositionRange range)
    {
        var partition = OwnKeys.PartitionOfReminderTree(tree);
        while (true)
        {
            var custody = records.CustodyOf(partition);
            var found = await ReadLevelsAsync(tree, range).ConfigureAwait(false);
            if (records.CustodyOf(partition) == custody)
            {
                return found;
            }
        }
    }

    private static IEnumerable<int> TreesOf(PositionRange range) =>
        Enumerable.Range(range.First.Tree, range.Last.Tree - range.First.Tree + 1);

    private static IEnumerable<Link> ChildrenInRange(Link branch, long[] childIds, int depth, PositionRange range)
    {
        for (var child = 0; child < childIds.Length; child++)
        {
            var start = branch.Start.StartOfChild(depth, child);
            if (childIds[child] != TreeNode.NoChild && range.Overlaps(start, start.EndAt(depth + 1)))
            {
                yield return new Link(childIds[child], start);
            }
        }
    }

    private async Task<List<ReminderEntry>> ReadLevelsAsync(int tree, PositionRange range)
    {
        List<ReminderEntry> found = [];
        List<Link> level = [new(TreeNode.RootId, Position.StartOf(tree))];
        for (var depth = 0; level.Count > 0; depth++)
        {
            List<Link> nextLevel = [];
            foreach (var links in level.Chunk(NodesAtOnce))
            {
                var reads = links.Select(link => TreeNode.ReadAsync(records, tree, link.Id).AsTask());
                var nodes = await Task.WhenAll(reads).ConfigureAwait(false);
                foreach (var (link, node) in links.Zip(nodes))
                {
                    nextLevel.AddRange(ChildrenInRange(link, node.Children ?? [], depth, range));
                    var wanted = node.Reminders.Where(reminder => range.Contains(reminder.Position));
                    found.AddRange(wanted.Select(reminder => reminder.ToEntry()));
                }
            }

            level = nextLevel;
        }

        return found;
    }

    /// <summary>A node to read, and its lowest position.</summary>
    private readonly record struct Link(long Id, Position Start);
}
