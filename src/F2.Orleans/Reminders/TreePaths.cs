using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Reminders;

/// <summary>The leaf in which a position belongs.</summary>
/// <param name="Node">The leaf. It has no record if there is no reminder near that position.</param>
/// <param name="Depth">Its depth.</param>
/// <param name="Parent">The branch above it. Null if the leaf is the root, or was found by a hint.</param>
internal readonly record struct Place(TreeNode Node, int Depth, TreeNode? Parent);

/// <summary>
/// Finds leaves in one tree. It remembers the paths that it has walked, so that finding a leaf again takes one read at
/// any depth. One caller at a time.
/// </summary>
/// <remarks>
/// A remembered path is only a hint. But if it leads to a leaf, that is the right one: a node keeps its place in the
/// tree until it is deleted, and its id is never used again. That holds only within one history of the partition, so
/// the hints are dropped when its custody changes.
/// </remarks>
internal sealed class TreePaths(IRecordReader records, int tree)
{
    private readonly int _partition = OwnKeys.PartitionOfReminderTree(tree);

    // The id that was last seen at each place below the root. A graph of objects would lengthen garbage collections.
    private readonly Dictionary<(int Depth, Position Start), long> _hints = [];
    private Custody _custody;

    /// <summary>The custody in which the last <see cref="FindAsync"/> read its nodes.</summary>
    public Custody Custody => _custody;

    public async ValueTask<Place> FindAsync(Position position)
    {
        while (true)
        {
            var place = await TryHintsAsync(position).ConfigureAwait(false);
            place ??= PlaceAtEndOf(await WalkAsync(position).ConfigureAwait(false));

            var custody = records.CustodyOf(_partition);
            if (custody == _custody)
            {
                return place.Value;
            }

            _custody = custody;
            _hints.Clear();
        }
    }

    /// <summary>Reads the nodes from the root down to a position's leaf, which comes last.</summary>
    public async ValueTask<List<TreeNode>> WalkAsync(Position position)
    {
        List<TreeNode> path = [];
        var id = TreeNode.RootId;
        while (true)
        {
            var node = await TreeNode.ReadAsync(records, tree, id).ConfigureAwait(false);
            var depth = path.Count;
            path.Add(node);
            Learn(node, position.StartAt(depth), depth);
            if (node.Children is null)
            {
                return path;
            }

            id = node.Children[position.ChildAt(depth)];
            if (id == TreeNode.NoChild)
            {
                path.Add(new TreeNode(Key: [], Version: 0, [], Children: null));
                return path;
            }
        }
    }

    private static Place PlaceAtEndOf(List<TreeNode> path) =>
        new(path[^1], Depth: path.Count - 1, Parent: path.Count > 1 ? path[^2] : null);

    /// <summary>Returns null unless the hints lead to a leaf that has a record.</summary>
    private async ValueTask<Place?> TryHintsAsync(Position position)
    {
        var id = TreeNode.RootId;
        var depth = 0;
        while (HintAt(position, depth + 1) is { } child)
        {
            id = child;
            depth++;
        }

        var node = await TreeNode.ReadAsync(records, tree, id).ConfigureAwait(false);
        return node is { Exists: true, Children: null } ? new Place(node, depth, Parent: null) : null;
    }

    private long? HintAt(Position position, int depth) =>
        depth <= Position.MaxDepth && _hints.TryGetValue((depth, position.StartAt(depth)), out var id) ? id : null;

    /// <summary>Remembers which children a node has, and forgets those that it no longer has.</summary>
    private void Learn(TreeNode node, Position start, int depth)
    {
        if (depth == Position.MaxDepth)
        {
            return;
        }

        for (var child = 0; child < Position.Children; child++)
        {
            var place = (depth + 1, start.StartOfChild(depth, child));
            var id = node.Children?[child] ?? TreeNode.NoChild;
            if (id == TreeNode.NoChild)
            {
                _hints.Remove(place);
            }
            else
            {
                _hints[place] = id;
            }
        }
    }
}
