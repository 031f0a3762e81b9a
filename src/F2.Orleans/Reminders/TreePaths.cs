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
    private Hint _root = new(TreeNode.RootId);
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
            _root = new Hint(TreeNode.RootId);
        }
    }

    /// <summary>Reads the nodes from the root down to a position's leaf, which comes last.</summary>
    public async ValueTask<List<TreeNode>> WalkAsync(Position position)
    {
        List<TreeNode> path = [];
        var hint = _root;
        while (true)
        {
            var node = await TreeNode.ReadAsync(records, tree, hint.Id).ConfigureAwait(false);
            var depth = path.Count;
            path.Add(node);
            hint.Learn(node.Children);
            if (node.Children is null)
            {
                return path;
            }

            if (hint.Children![position.ChildAt(depth)] is not { } child)
            {
                path.Add(new TreeNode(Key: [], Version: 0, [], Children: null));
                return path;
            }

            hint = child;
        }
    }

    private static Place PlaceAtEndOf(List<TreeNode> path) =>
        new(path[^1], Depth: path.Count - 1, Parent: path.Count > 1 ? path[^2] : null);

    /// <summary>Returns null unless the hints lead to a leaf that has a record.</summary>
    private async ValueTask<Place?> TryHintsAsync(Position position)
    {
        var hint = _root;
        var depth = 0;
        while (hint.Children is { } children)
        {
            if (children[position.ChildAt(depth)] is not { } child)
            {
                return null;
            }

            hint = child;
            depth++;
        }

        var node = await TreeNode.ReadAsync(records, tree, hint.Id).ConfigureAwait(false);
        return node is { Exists: true, Children: null } ? new Place(node, depth, Parent: null) : null;
    }

    /// <summary>What was last seen of one node.</summary>
    private sealed class Hint(long id)
    {
        public long Id => id;

        /// <summary>Null for a leaf, and for a node that has not been read.</summary>
        public Hint?[]? Children { get; private set; }

        /// <summary>Keeps what is known of the children that are still the same.</summary>
        public void Learn(long[]? childIds)
        {
            if (childIds is null)
            {
                Children = null;
                return;
            }

            Children ??= new Hint?[Position.Children];
            for (var child = 0; child < childIds.Length; child++)
            {
                var childId = childIds[child];
                if (Children[child]?.Id != childId)
                {
                    Children[child] = childId == TreeNode.NoChild ? null : new Hint(childId);
                }
            }
        }
    }
}
