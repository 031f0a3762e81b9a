namespace F2.Storage.Durability;

/// <summary>
/// Where a group is committed. The <see cref="Journal"/> forms groups, draws versions and releases waiters, and its
/// target makes each sealed group durable. <see cref="JournalFiles"/> does that with files on the store's disk.
/// </summary>
/// <remarks>
/// An address is a position in the stream of all groups, in bytes. The first group starts at <see cref="Begin"/>, and
/// each later one where the one before it ended. The journal owns its target, and disposes it after the last commit.
/// </remarks>
internal interface ICommitTarget : IAsyncDisposable
{
    /// <summary>The oldest address that recovery would need.</summary>
    long Begin { get; }

    /// <summary>
    /// Whether there is room for groups up to an address. The journal asks before it accepts each write, under its
    /// lock, so the answer must be cheap.
    /// </summary>
    bool Covers(long end);

    /// <summary>Makes room for groups up to an address.</summary>
    /// <exception cref="F2StorageException">There is no room. The write that asked for it is refused.</exception>
    Task WaitToCoverAsync(long end, CancellationToken cancellationToken);

    /// <summary>
    /// Announces where the next group ends, so that room for later ones can be made in the background.
    /// </summary>
    void KeepAheadOf(long end);

    /// <summary>
    /// Makes a group durable, and blocks until it is. It is called on the journal's thread, for one group at a time.
    /// An exception means that trying again is not safe, and fails the store.
    /// </summary>
    /// <param name="address">Where the group starts.</param>
    /// <param name="blocks">The group as <see cref="JournalFormat"/> describes it, valid only during the call.</param>
    /// <returns>
    /// Null if the group is durable. Otherwise a failure that may pass: the journal then offers the same bytes at the
    /// same address again.
    /// </returns>
    F2StorageException? TryCommit(long address, ReadOnlySpan<byte> blocks);
}
