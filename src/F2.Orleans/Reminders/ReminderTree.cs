using F2.Orleans.Partitions;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Reminders;

/// <summary>
/// Changes the reminders of one 256th of the ring. They are in a trie whose nodes are records. Each change takes effect
/// by one conditional write, so silos need no lock, and a crash leaves the tree whole. One caller at a time.
/// </summary>
/// <remarks>
/// New nodes are written before the write that links them, and are garbage if that does not come. A node is deleted
/// only when it is empty, and before its link is removed. So a link to a node without a record means no reminders.
/// <para>
/// A crash or a restore may take back the first of those writes, and then the second must not be made. So all writes
/// of a change are tied to the custody in which its leaf was read.
/// </para>
/// </remarks>
internal sealed class ReminderTree(ILinkedRecords records, int tree)
{
    // A larger leaf would make each change write more, and be compressed. A smaller one would make a range take more
    // reads. This holds about 14 reminders.
    private const int MaxLeafBytes = 1000;

    private readonly TreePaths _paths = new(records, tree);

    /// <summary>Returns the stored reminder that has the identity of another, if there is one.</summary>
    public async Task<StoredReminder?> FindAsync(StoredReminder named)
    {
        var place = await _paths.FindAsync(named.Position).ConfigureAwait(false);
        var index = IndexOf(named, place.Node.Reminders);
        return index < 0 ? null : place.Node.Reminders[index];
    }

    /// <summary>Adds a reminder, in place of any that has its identity.</summary>
    public async Task UpsertAsync(StoredReminder reminder)
    {
        while (true)
        {
            var place = await _paths.FindAsync(reminder.Position).ConfigureAwait(false);
            var reminders = place.Node.Reminders;
            var index = IndexOf(reminder, reminders);
            if (index >= 0)
            {
                reminders.RemoveAt(index);
            }

            reminders.Add(reminder);
            if (await TryStoreAsync(place, reminder.Position).ConfigureAwait(false))
            {
                return;
            }
        }
    }

    /// <summary>Removes the reminder that has the identity of another, if it has this ETag.</summary>
    public async Task<bool> RemoveAsync(StoredReminder named, string? etag)
    {
        while (true)
        {
            var place = await _paths.FindAsync(named.Position).ConfigureAwait(false);
            var leaf = place.Node;
            var index = IndexOf(named, leaf.Reminders);
            if (index < 0 || leaf.Reminders[index].ETag != etag)
            {
                return false;
            }

            leaf.Reminders.RemoveAt(index);
            var change = leaf.IsEmpty ? leaf.Deletion() : leaf.Replacement(TreeNode.LeafOf(leaf.Reminders));
            if (!await TryChangeAsync(change).ConfigureAwait(false))
            {
                continue;
            }

            if (leaf.IsEmpty && place.Depth > 0)
            {
                await TryPruneAsync(named.Position).ConfigureAwait(false);
            }

            return true;
        }
    }

    private static int IndexOf(StoredReminder named, List<StoredReminder> reminders)
    {
        for (var index = 0; index < reminders.Count; index++)
        {
            if (reminders[index].IsSameAs(named))
            {
                return index;
            }
        }

        return -1;
    }

    private static bool FitsInLeaf(List<StoredReminder> reminders, int depth) =>
        reminders.Count == 1 || depth == Position.MaxDepth || TreeNode.BytesOf(reminders) <= MaxLeafBytes;

    /// <summary>Stores the changed reminders of a leaf. Returns false if someone else has changed the tree there.</summary>
    private async ValueTask<bool> TryStoreAsync(Place place, Position position)
    {
        var (leaf, depth, parent) = place;
        List<NewNode> newNodes = [];
        Operation change;
        if (leaf.Exists || parent is null)
        {
            var value = await BuildAsync(leaf.Reminders, depth, newNodes).ConfigureAwait(false);
            change = leaf.Replacement(value);
        }
        else
        {
            var id = await AddNodeAsync(leaf.Reminders, depth, newNodes).ConfigureAwait(false);
            var linked = parent.WithChild(position.ChildAt(depth - 1), id);
            change = parent.Replacement(TreeNode.BranchOf(linked.Children!));
        }

        // If this throws, the link may have been made, so the new nodes must stay.
        var areAllWritten = newNodes.TrueForAll(node => node.IsWritten);
        if (areAllWritten && await TryChangeAsync(change).ConfigureAwait(false))
        {
            return true;
        }

        // No history links to these, so they can be deleted in any custody.
        foreach (var node in newNodes)
        {
            var clear = new Operation(OperationKind.Clear, node.Key);
            await records.ChangeInCustodyAsync(clear, records.CustodyOf(clear.Partition)).ConfigureAwait(false);
        }

        return false;
    }

    /// <summary>The value of a node for some reminders. If that must be a branch, its children are written first.</summary>
    private async ValueTask<byte[]> BuildAsync(List<StoredReminder> reminders, int depth, List<NewNode> newNodes)
    {
        if (FitsInLeaf(reminders, depth))
        {
            return TreeNode.LeafOf(reminders);
        }

        var byChild = reminders.ToLookup(reminder => reminder.Position.ChildAt(depth));
        var children = await Task.WhenAll(Enumerable.Range(0, Position.Children).Select(AddChildAsync))
            .ConfigureAwait(false);
        return TreeNode.BranchOf(children);

        Task<long> AddChildAsync(int child) =>
            byChild.Contains(child)
                ? AddNodeAsync([.. byChild[child]], depth + 1, newNodes)
                : Task.FromResult(TreeNode.NoChild);
    }

    /// <summary>Writes a node that nothing links to yet, and returns its id.</summary>
    private async Task<long> AddNodeAsync(List<StoredReminder> reminders, int depth, List<NewNode> newNodes)
    {
        var value = await BuildAsync(reminders, depth, newNodes).ConfigureAwait(false);
        var id = TreeNode.NewId();
        var key = OwnKeys.ReminderNode(tree, id);

        // This is refused only in another custody.
        var isWritten = await TryChangeAsync(new Operation(OperationKind.Write, key, value)).ConfigureAwait(false);
        lock (newNodes)
        {
            newNodes.Add(new NewNode(key, isWritten));
        }

        return id;
    }

    /// <summary>The reminder is removed by now, and a link that stays does no harm. So a failure is not the caller's.</summary>
    private async Task TryPruneAsync(Position position)
    {
        try
        {
            await PruneAsync(position).ConfigureAwait(false);
        }
        catch (Exception exception) when (exception is F2UnavailableException or F2StorageException)
        {
            // The health check reports a silo that is away, and a store reports its own faults.
        }
    }

    /// <summary>Removes the link to a deleted leaf, and the branches that this leaves empty.</summary>
    private async Task PruneAsync(Position position)
    {
        while (records.CustodyOf(OwnKeys.PartitionOfReminderTree(tree)) == _paths.Custody)
        {
            var path = await _paths.WalkAsync(position).ConfigureAwait(false);
            var isLeafBack = path[^1].Exists;
            if (isLeafBack || path.Count == 1)
            {
                return;
            }

            var parent = path[^2];
            var child = position.ChildAt(depth: path.Count - 2);
            var unlinked = parent.WithChild(child, TreeNode.NoChild);
            if (unlinked.IsEmpty)
            {
                await TryChangeAsync(parent.Deletion()).ConfigureAwait(false);
                continue;
            }

            var unlink = parent.Replacement(TreeNode.BranchOf(unlinked.Children!));
            if (await TryChangeAsync(unlink).ConfigureAwait(false))
            {
                return;
            }
        }
    }

    private async ValueTask<bool> TryChangeAsync(Operation change)
    {
        var result = await records.ChangeInCustodyAsync(change, _paths.Custody).ConfigureAwait(false);
        return result.Succeeded;
    }

    private readonly record struct NewNode(byte[] Key, bool IsWritten);
}
