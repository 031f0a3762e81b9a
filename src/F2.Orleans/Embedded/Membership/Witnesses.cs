using F2.Orleans.Embedded.State;

namespace F2.Orleans.Embedded.Membership;

/// <summary>
/// How restored stores know that they have forgotten no member. A store that serves partitions is a witness, because
/// no store joins without its knowledge. Restored stores cannot vouch for each other: all have forgotten the same.
/// </summary>
internal static class Witnesses
{
    public static bool IsAnyAmong(List<NodeStatus> members) => members.Exists(member => member.Owned.Contains(true));

    /// <summary>
    /// The stores that the restored ones account for. Empty stores that have joined since do not count.
    /// One that has been declared lost since does, because it keeps its partitions until the fences are lifted.
    /// </summary>
    public static int CountStores(ClusterMap map, IEnumerable<NodeStatus> statuses)
    {
        var restored = statuses.Where(status => status.IsRestoring).Select(status => status.StoreId);
        return map.Partitions.Select(entry => entry.Owner).Union(restored).Count();
    }
}
