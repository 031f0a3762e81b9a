namespace F2.Storage.Log;

/// <summary>How much of a log is in memory.</summary>
/// <param name="PageBytes">The unit of flushing and eviction, a power of two.</param>
/// <param name="MemoryBytes">The most memory for records. At least <see cref="MinPages"/> pages.</param>
/// <param name="MutableShare">The part of that memory, nearest the tail, that is not yet read-only.</param>
internal readonly record struct LogSize(int PageBytes, long MemoryBytes, double MutableShare)
{
    /// <summary>With fewer pages, a log could not take appends while it flushes and evicts.</summary>
    public const long MinPages = 4;

    /// <summary>The memory that the log may take beyond <see cref="MemoryBytes"/> while it cannot flush.</summary>
    public long OverdraftBytes { get; init; }
}
