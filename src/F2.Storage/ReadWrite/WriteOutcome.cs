using F2.Storage.Log;

namespace F2.Storage.ReadWrite;

internal enum WriteStatus
{
    Written,

    /// <summary>The key's version is not the expected one.</summary>
    Conflict,

    /// <summary>A conditional delete found the absence that it expected, so there was nothing to do.</summary>
    AlreadyAbsent,

    /// <summary>Another write got in first.</summary>
    Retry,

    /// <summary>The key's version is not in memory.</summary>
    NeedsLookup,

    /// <summary>The hot log has no free memory until a page is flushed.</summary>
    NeedsLogRoom,

    /// <summary>The journal cannot take the entry now.</summary>
    NeedsJournalRoom,
}

/// <summary>How an attempt ended, and, if that is final, the key's state afterwards.</summary>
internal readonly record struct WriteOutcome(WriteStatus Status, KeyState State = default, bool Appended = false)
{
    /// <summary>Whether the write needs no further attempt.</summary>
    public bool IsFinal => Status is WriteStatus.Written or WriteStatus.Conflict or WriteStatus.AlreadyAbsent;
}
