using System.Buffers.Binary;
using System.Runtime.InteropServices;
using F2.Orleans.Partitions;
using F2.Orleans.Records;

namespace F2.Orleans.Reminders;

/// <summary>
/// One node of a tree of reminders, as it was read. It is a leaf with reminders, or a branch with children. A node that
/// has no record counts as a leaf without reminders.
/// </summary>
/// <param name="Key">The key of its record.</param>
/// <param name="Version">The version of its record, or 0 if it has none.</param>
/// <param name="Reminders">Those of a leaf, in no order.</param>
/// <param name="Children">The ids of a branch's children, or null for a leaf.</param>
internal sealed record TreeNode(byte[] Key, long Version, List<StoredReminder> Reminders, long[]? Children)
{
    public const long RootId = 0;

    /// <summary>Stands where a branch has no child. The root is nobody's child, so its id is free for this.</summary>
    public const long NoChild = 0;

    // The first byte of a payload.
    private const byte LeafMark = 0;
    private const byte BranchMark = 1;

    private const int BranchBytes = Position.Children * sizeof(long);
    private const int UsualReminders = 16;

    public bool Exists => Version != 0;

    /// <summary>Whether it has neither reminders nor children.</summary>
    public bool IsEmpty => Reminders.Count == 0 && !Children.AsSpan().ContainsAnyExcept(NoChild);

    /// <summary>Ids are random, so that one is never used again.</summary>
    public static long NewId() => Random.Shared.NextInt64(1, long.MaxValue);

    /// <exception cref="InvalidDataException">The record is not a node.</exception>
    public static async ValueTask<TreeNode> ReadAsync(IRecordReader records, int tree, long id)
    {
        var key = OwnKeys.ReminderNode(tree, id);
        var found = await records.ReadAsync(key, CancellationToken.None).ConfigureAwait(false);
        if (!found.Version.Exists)
        {
            return new TreeNode(key, Version: 0, [], Children: null);
        }

        var payload = StoredValue.Parse(found.Value).Payload;
        if (payload.Span is [LeafMark, ..] && ParseReminders(payload[1..]) is { } reminders)
        {
            return new TreeNode(key, found.VersionNumber, reminders, Children: null);
        }

        if (payload.Length == 1 + BranchBytes && payload.Span[0] == BranchMark)
        {
            return new TreeNode(key, found.VersionNumber, [], ParseChildren(payload.Span[1..]));
        }

        var (grainId, name) = GrainKey.Decode(key);
        throw new InvalidDataException(
            $"The {GrainKey.Describe(grainId, name)} should hold reminders, but is not in a form that this release "
                + "knows. Use the release that wrote it, or restore a backup."
        );
    }

    public static int BytesOf(List<StoredReminder> reminders)
    {
        var bytes = 0;
        foreach (var reminder in CollectionsMarshal.AsSpan(reminders))
        {
            bytes += reminder.Bytes.Length;
        }

        return bytes;
    }

    /// <summary>The stored value of a leaf.</summary>
    public static byte[] LeafOf(List<StoredReminder> reminders)
    {
        var payload = new byte[1 + BytesOf(reminders)];
        payload[0] = LeafMark;
        var rest = payload.AsSpan(1);
        foreach (var reminder in reminders)
        {
            reminder.Bytes.Span.CopyTo(rest);
            rest = rest[reminder.Bytes.Length..];
        }

        return StoredValue.Of(ValueKind.Serialized, payload);
    }

    /// <summary>The stored value of a branch.</summary>
    public static byte[] BranchOf(long[] children)
    {
        Span<byte> payload = stackalloc byte[1 + BranchBytes];
        payload[0] = BranchMark;
        for (var child = 0; child < children.Length; child++)
        {
            BinaryPrimitives.WriteInt64LittleEndian(payload[(1 + (child * sizeof(long)))..], children[child]);
        }

        return StoredValue.Of(ValueKind.Serialized, payload);
    }

    /// <summary>A write that replaces this node, unless it has changed since it was read.</summary>
    public Operation Replacement(byte[] value) => new(OperationKind.Write, Key, value, Expected: Version);

    /// <summary>A clear that deletes this node, unless it has changed since it was read.</summary>
    public Operation Deletion() => new(OperationKind.Clear, Key, Expected: Version);

    /// <summary>This branch with another child in one place.</summary>
    public TreeNode WithChild(int child, long id)
    {
        long[] children = [.. Children!];
        children[child] = id;
        return this with { Children = children };
    }

    private static List<StoredReminder>? ParseReminders(ReadOnlyMemory<byte> bytes)
    {
        List<StoredReminder> reminders = new(capacity: UsualReminders);
        while (!bytes.IsEmpty)
        {
            if (StoredReminder.FirstIn(bytes) is not { } reminder)
            {
                return null;
            }

            reminders.Add(reminder);
            bytes = bytes[reminder.Bytes.Length..];
        }

        return reminders;
    }

    private static long[] ParseChildren(ReadOnlySpan<byte> bytes)
    {
        var children = new long[Position.Children];
        for (var child = 0; child < children.Length; child++)
        {
            children[child] = BinaryPrimitives.ReadInt64LittleEndian(bytes[(child * sizeof(long))..]);
        }

        return children;
    }
}
