namespace F2.Storage;

/// <summary>
/// When a write becomes safe from a crash. In every mode, a crash leaves a store that opens, with whole values.
/// </summary>
public enum F2Durability
{
    /// <summary>A write completes once it is synced to the journal, and no read sees it earlier.</summary>
    Synced,

    /// <summary>A write completes at once, and is synced within <see cref="F2StoreOptions.SyncInterval"/>.</summary>
    Interval,

    /// <summary>
    /// There is no journal. A write is safe after the next checkpoint, or once the store is disposed.
    /// </summary>
    CheckpointOnly,
}
