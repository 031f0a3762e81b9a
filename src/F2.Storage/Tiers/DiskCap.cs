using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// Divides the disk of a cache among its files, and says which part is over its share. The files stay within the cap
/// as long as writers wait while <see cref="HotLogIsFull"/>, and a round of compaction starts only when the cold tier
/// is within its share and no checkpoint is due.
/// </summary>
/// <remarks>
/// In 64ths of the cap, for records of up to 4: the hot log takes 5 and the record that crosses that limit. A round
/// copies 2 and the record that crosses its end, and may add 2 to the index. Truncated data takes 1, and the hot
/// index in two snapshots 2. The cold tier gets 42. The last 2 are for slack, padding and small files.
/// </remarks>
internal sealed class DiskCap(long maxBytes, HybridLog hotLog, ColdStore cold, long segmentBytes, TierState opened)
{
    private static readonly Ratio HotLogShare = new(5, 64);
    private static readonly Ratio RoundShare = new(2, 64);
    private static readonly Ratio TruncatedShare = new(1, 64);
    private static readonly Ratio ColdTierShare = new(42, 64);

    // Of the cold tier's share. What is left above this has room for one round of hot-cold compaction.
    private static readonly Ratio NearlyFull = new(15, 16);

    // The chunk log is compacted at twice its live bytes, and one round may rewrite every chunk on top of that.
    private const int CopiesOfChunks = 3;

    // A checkpoint writes its snapshot before it deletes the last one.
    private const int Snapshots = 2;

    private readonly long _maxHotBytes = HotLogShare.Of(maxBytes);
    private readonly long _maxTruncatedBytes = TruncatedShare.Of(maxBytes);

    // Each log keeps the whole file that its begin is in.
    private readonly long _maxColdBytes = ColdTierShare.Of(maxBytes) - (StoredLog.All.Count * segmentBytes);

    // The files below these addresses are deleted.
    private long _hotFreedTo = opened.Hot.Begin;
    private long _coldFreedTo = opened.Cold.Begin;
    private long _chunksFreedTo = opened.Chunks.Begin;

    // The records that writers have been allowed to append, and that the tail may not include yet.
    private long _claimedBytes;

    /// <summary>How much of a log one round may copy.</summary>
    public long MaxRoundBytes { get; } = RoundShare.Of(maxBytes);

    /// <summary>Whether writers must wait. Hot-cold compaction or a checkpoint is then due.</summary>
    public bool HotLogIsFull => HotBytes > _maxHotBytes;

    public bool CheckpointIsDue => TruncatedBytes > _maxTruncatedBytes;

    public bool ColdTierIsNearlyFull => ColdBytes > NearlyFull.Of(_maxColdBytes);

    /// <summary>Whether the oldest cold records must be dropped.</summary>
    public bool EvictionIsDue => ColdBytes > _maxColdBytes && cold.Log.Length > 0;

    /// <summary>How much of the cold log must go, given that its index shrinks in proportion.</summary>
    public long BytesToEvict => (long)(cold.Log.Length * (1 - ((double)_maxColdBytes / ColdBytes)));

    /// <summary>This counts what is only in memory too, because a checkpoint writes all of it.</summary>
    private long HotBytes => hotLog.Tail - Volatile.Read(ref _hotFreedTo);

    private long ColdBytes =>
        cold.Log.Length + (CopiesOfChunks * cold.Index.LiveBytes) + (Snapshots * cold.Index.Directory.Bytes);

    private long TruncatedBytes
    {
        get
        {
            var hotBytes = hotLog.Begin - Volatile.Read(ref _hotFreedTo);
            var coldBytes = cold.Log.Begin - Volatile.Read(ref _coldFreedTo);
            var chunkBytes = cold.Index.Log.Begin - Volatile.Read(ref _chunksFreedTo);
            return hotBytes + coldBytes + chunkBytes;
        }
    }

    /// <summary>
    /// Claims room in the hot log for one attempt at a write, so that of many writers at once only one can cross its
    /// limit. If this returns true, the caller calls <see cref="Release"/> after the attempt.
    /// </summary>
    public bool TryClaim(int recordBytes)
    {
        var claimedByOthers = Interlocked.Add(ref _claimedBytes, recordBytes) - recordBytes;
        if (HotBytes + claimedByOthers <= _maxHotBytes)
        {
            return true;
        }

        Release(recordBytes);
        return false;
    }

    public void Release(int recordBytes) => Interlocked.Add(ref _claimedBytes, -recordBytes);

    /// <summary>Takes note that the files below a checkpoint's logs have been deleted.</summary>
    public void NoteFreed(TierState checkpoint)
    {
        Volatile.Write(ref _hotFreedTo, checkpoint.Hot.Begin);
        Volatile.Write(ref _coldFreedTo, checkpoint.Cold.Begin);
        Volatile.Write(ref _chunksFreedTo, checkpoint.Chunks.Begin);
    }
}
