using F2.Storage.Io;
using F2.Storage.Log;
using F2.Storage.Memory;

namespace F2.Storage.Tiers;

/// <summary>Shrinks the sizes that follow from a memory budget to those that <see cref="DiskCap"/> counts on.</summary>
internal static class CacheSizing
{
    // Parts of the cap. The hot log is due for compaction at about half of the length at which its writers wait.
    private static readonly Ratio HotLogLengthShare = new(1, 24);
    private static readonly Ratio SlackShare = new(1, 128);
    private static readonly Ratio SegmentShare = new(1, 128);

    // More memory than this would hold only truncated records of the hot log, or moves that no round has.
    private static readonly Ratio HotLogMemoryShare = new(1, 8);
    private static readonly Ratio MoveBatchShare = new(1, 8);
    private const long MinHotLogPages = 2 * LogSize.MinPages;

    // A store keeps the size of its files when its cap is lowered. Beyond this, they would waste too much of the cap.
    private static readonly Ratio LargestSegmentShare = new(1, 32);

    public static Sizing Within(this Sizing sizing, CacheLimits limits)
    {
        var cap = limits.MaxDiskBytes;
        var segmentBytes = Align.Down(SegmentShare.Of(cap), Disk.BlockBytes);
        var hotLogMemoryBytes = Math.Max(HotLogMemoryShare.Of(cap), MinHotLogPages * sizing.HotLog.PageBytes);
        return sizing with
        {
            CacheLimits = limits,
            KeepsReserve = false,
            SegmentBytes = Math.Min(sizing.SegmentBytes, segmentBytes),

            // A cache has no journal, but a file of this size tests whether a full disk has room again.
            JournalSegmentBytes = Math.Min(sizing.JournalSegmentBytes, segmentBytes),
            HotLog = sizing.HotLog with { MemoryBytes = Math.Min(sizing.HotLog.MemoryBytes, hotLogMemoryBytes) },
            HotLogLengthBytes = Math.Min(sizing.HotLogLengthBytes, HotLogLengthShare.Of(cap)),
            MoveBatchBytes = (int)Math.Min(sizing.MoveBatchBytes, MoveBatchShare.Of(cap)),
            SlackBytes = Math.Min(sizing.SlackBytes, SlackShare.Of(cap)),
        };
    }

    /// <summary>Whether a store whose logs have files of this size can keep to the cap.</summary>
    public static bool AllowsSegmentsOf(this CacheLimits limits, long segmentBytes) =>
        segmentBytes <= LargestSegmentShare.Of(limits.MaxDiskBytes);
}
