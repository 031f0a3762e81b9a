using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Compaction;

/// <summary>One record on its way to the cold log's tail.</summary>
internal struct Move
{
    public KeyHash Hash;

    /// <summary>The record's address in the log that is being compacted. <see cref="ColdIndexUpdate"/> has other uses for it.</summary>
    public long Source;

    /// <summary>The copy. None stands for a tombstone, or for a record that is not copied.</summary>
    public Extent Target;

    /// <summary>The size of the copy.</summary>
    public int Size;

    public int KeyOffset;
}
