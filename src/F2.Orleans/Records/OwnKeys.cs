using System.Globalization;

namespace F2.Orleans.Records;

/// <summary>
/// The keys of what the provider keeps in the partitions besides grain state. They have the form of a grain's key, so
/// their records are routed, moved, backed up and uploaded like any other. No listing or export shows them as state.
/// </summary>
internal static class OwnKeys
{
    /// <summary>Orleans keeps the prefix "sys." for itself, so no grain class of an application has this type.</summary>
    public const string TypeName = "sys.f2";

    private const int ReminderTrees = 256;

    public static GrainType Type { get; } = GrainType.Create(TypeName);

    /// <summary>The record of the last time that expiry went by.</summary>
    public static byte[] ExpiryTime { get; } = GrainKey.Encode(GrainId.Create(Type, "expiry"), "time");

    /// <summary>The key of each tree's nodes, without the state's name. That is a node's id, in hexadecimal.</summary>
    private static byte[][] ReminderTreeKeys { get; } =
    [.. Enumerable.Range(0, ReminderTrees).Select(tree => GrainKey.Encode(ReminderTree(tree), stateName: ""))];

    /// <summary>Whether a key of a partition is one of these.</summary>
    public static bool Contains(ReadOnlySpan<byte> key) => GrainKey.HasType(key, Type.AsSpan());

    /// <summary>Whether any stored key of the provider is that of a node of reminders.</summary>
    public static bool IsOfReminders(ReadOnlySpan<byte> key) =>
        GrainKey.IsOfGrain(key) && Contains(key) && !key.SequenceEqual(ExpiryTime);

    /// <summary>The key of one node of one tree of reminders.</summary>
    public static byte[] ReminderNode(int tree, long node)
    {
        Span<byte> name = stackalloc byte[2 * sizeof(long)];
        node.TryFormat(name, out var length, "x", CultureInfo.InvariantCulture);
        return [.. ReminderTreeKeys[tree], .. name[..length]];
    }

    /// <summary>The partition that has all nodes of a tree.</summary>
    public static int PartitionOfReminderTree(int tree) => GrainKey.PartitionOf(ReminderTreeKeys[tree]);

    private static GrainId ReminderTree(int tree) =>
        GrainId.Create(Type, string.Create(CultureInfo.InvariantCulture, $"r{tree:x2}"));
}
