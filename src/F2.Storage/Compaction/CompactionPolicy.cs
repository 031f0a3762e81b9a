using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Says when each compaction is due. Every condition is one that compacting ends: it is about the hot log's length,
/// about garbage, or about records that a cache may drop, so a store that nobody writes to comes to rest.
/// </summary>
internal sealed class CompactionPolicy(TierSet tiers)
{
    private const int MaxDoubt = 62;

    // The hot log and its index each pass three thresholds: compaction is due, it is urgent, and writers wait. The log
    // is due at its set length, so its other thresholds lie above that. The index must stay within its memory, so
    // writers wait at its maximum and its other thresholds lie below. Compaction is urgent a quarter of the way from
    // the first threshold to the last, which leaves it the rest to catch up.
    private static readonly Ratio UrgentHotLog = new(9, 8);
    private static readonly Ratio OverfullHotLog = new(3, 2);
    private static readonly Ratio DueHotIndex = new(3, 4);
    private static readonly Ratio UrgentHotIndex = new(13, 16);

    // While writers are paced, a round is due at half of the limits, so that one follows another without a gap.
    private static readonly Ratio DueWhilePressed = new(1, 2);

    // A log's length, relative to its live bytes, at which it is compacted. Less would copy live data more often, and
    // more would take more disk. The chunk log is small and often rewritten, so it is allowed more garbage.
    private static readonly Ratio DueColdLog = new(7, 4);
    private static readonly Ratio DueChunkLog = new(2, 1);

    // A cache that is nearly full allows less garbage, which would otherwise push live records out.
    private static readonly Ratio DueColdLogNearCap = new(5, 4);

    // A round takes the older half of a log, because the newer half is the more likely to be overwritten soon.
    private static readonly Ratio OlderHalf = new(1, 2);

    // Of the hot log's set length. Background steps run one at a time, so a longer round would keep writers waiting.
    private static readonly Ratio MaxColdRound = new(1, 2);

    // The part of the live cold data whose release is worth emptying the hot log for.
    private static readonly Ratio WorthADrain = new(1, 8);

    // Of the average cold record. An append that is this small frees much more than it fills, if it replaces one.
    private static readonly Ratio SmallRecord = new(1, 8);

    // A drain has paid off if it freed this part of what it was expected to.
    private static readonly Ratio SuccessfulDrain = new(1, 4);

    private readonly HotStore _hot = tiers.Hot;
    private readonly ColdStore _cold = tiers.Cold;
    private readonly Sizing _sizing = tiers.Sizing;
    private readonly long _urgentLogBytes = UrgentHotLog.Of(tiers.Sizing.HotLogLengthBytes);
    private readonly long _overfullLogBytes = OverfullHotLog.Of(tiers.Sizing.HotLogLengthBytes);
    private readonly long _dueIndexBytes = DueHotIndex.Of(tiers.Sizing.MaxHotIndexBytes);
    private readonly long _urgentIndexBytes = UrgentHotIndex.Of(tiers.Sizing.MaxHotIndexBytes);

    // An estimate of the cold bytes that appends since the last drain have made obsolete.
    private long _hiddenBytes;
    private long _shrunkAtLastDrain;

    // How many drains in a row have freed little.
    private int _doubt;

    // A drain compacts all of the hot log below this address, however short the log is.
    private long _drainUntil;

    /// <summary>Tells whether writers are being paced to the speed of hot-cold compaction.</summary>
    public Func<bool> IsPressed { get; set; } = () => false;

    public bool HotColdIsDue => HotLogIsLong || IsDraining;

    /// <summary>Whether the hot log or its index has grown enough for a round.</summary>
    public bool HotLogIsLong
    {
        get
        {
            if (IsPressed())
            {
                return _hot.Log.Length > DueWhilePressed.Of(_overfullLogBytes)
                    || IndexMustShrinkTo(DueWhilePressed.Of(_sizing.MaxHotIndexBytes));
            }

            return _hot.Log.Length > _sizing.HotLogLengthBytes || IndexMustShrinkTo(_dueIndexBytes);
        }
    }

    /// <summary>
    /// About how much the hot log may grow before writers must wait, if new records need index entries as the present
    /// ones do.
    /// </summary>
    public long HotLogRoom
    {
        get
        {
            var length = _hot.Log.Length;
            var indexBytes = _hot.Index.Bytes;
            var indexBytesOfLog = Math.Max(1, indexBytes * (1 - _hot.Index.SampleCachedShare()));
            var roomInIndex = (_sizing.MaxHotIndexBytes - indexBytes) * (length / indexBytesOfLog);
            return (long)Math.Min(_overfullLogBytes - length, roomInIndex);
        }
    }

    /// <summary>Whether writers are gaining on hot-cold compaction.</summary>
    public bool HotLogIsFillingUp => _hot.Log.Length > _urgentLogBytes || _hot.Index.Bytes > _urgentIndexBytes;

    /// <summary>Whether writers have outrun hot-cold compaction, and must wait for it.</summary>
    public bool HotLogIsOverfull => _hot.Log.Length > _overfullLogBytes || IndexMustShrinkTo(_sizing.MaxHotIndexBytes);

    public bool ColdColdIsDue
    {
        get
        {
            var dueLength = tiers.Cap is { ColdTierIsNearlyFull: true } ? DueColdLogNearCap : DueColdLog;
            return _cold.Log.Length > dueLength.Of(_cold.LiveBytes) + _sizing.SlackBytes;
        }
    }

    /// <summary>Whether a cache must drop its oldest records.</summary>
    public bool EvictionIsDue => tiers.Cap is { EvictionIsDue: true };

    public bool ChunkLogIsDue => _cold.Index.Log.Length > DueChunkLog.Of(_cold.Index.LiveBytes) + _sizing.SlackBytes;

    /// <summary>
    /// Where a round should end: after half of the hot log and at least a page, or where a drain ends.
    /// </summary>
    public long HotColdTarget
    {
        get
        {
            var begin = _hot.Log.Begin;
            var length = _hot.Log.Length;
            var wantedBytes = Math.Max(OlderHalf.Of(_hot.Log.Length), _sizing.HotLog.PageBytes);
            return Math.Max(begin + Math.Min(length, wantedBytes), Volatile.Read(ref _drainUntil));
        }
    }

    public long ColdColdTarget => _cold.Log.Begin + Math.Min(_cold.Log.Length, MaxColdRoundBytes);

    public long ChunkLogTarget =>
        _cold.Index.Log.Begin + Math.Min(OlderHalf.Of(_cold.Index.Log.Length), _sizing.HotLogLengthBytes);

    /// <summary>Near its cap, a cache finds less garbage in a round, and needs longer ones to keep up.</summary>
    private long MaxColdRoundBytes =>
        tiers.Cap is { ColdTierIsNearlyFull: true } cap
            ? Math.Min(cap.MaxRoundBytes, _sizing.HotLogLengthBytes)
            : MaxColdRound.Of(_sizing.HotLogLengthBytes);

    private bool IsDraining => _hot.Log.Begin < Volatile.Read(ref _drainUntil);

    /// <summary>
    /// Counts an append to the hot log. Tombstones and other small records do not fill that log, yet the large cold
    /// records that they may hide are freed only when they leave it. Once they may hide enough, a drain starts.
    /// </summary>
    /// <returns>Whether this append started a drain.</returns>
    public bool CountAppend(RecordKind kind, int size)
    {
        var keys = _cold.Index.Keys;
        var liveBytes = _cold.LiveBytes;
        if (keys == 0)
        {
            return false;
        }

        var isTombstone = kind == RecordKind.Tombstone;
        var isSmall = size * keys <= SmallRecord.Of(liveBytes);
        if (!isTombstone && !isSmall)
        {
            return false;
        }

        // A drain turns the next update of every key into an append, so small values that hide nothing would cause
        // drain after drain. They therefore count for half as much after each drain that freed little.
        var averageColdBytes = liveBytes / keys;
        var mayHideBytes = isTombstone ? averageColdBytes : averageColdBytes >> _doubt;
        var worthwhileBytes = Math.Max(_sizing.SlackBytes, WorthADrain.Of(liveBytes));
        if (Interlocked.Add(ref _hiddenBytes, mayHideBytes) <= worthwhileBytes)
        {
            return false;
        }

        StartDrain(worthwhileBytes);
        return true;
    }

    /// <summary>With an empty hot log, the index holds only the read cache, and compaction cannot shrink it.</summary>
    private bool IndexMustShrinkTo(long bytes) => _hot.Index.Bytes > bytes && _hot.Log.Length > 0;

    private void StartDrain(long worthwhileBytes)
    {
        var lastDrainPaidOff = _cold.ShrunkBytes - _shrunkAtLastDrain >= SuccessfulDrain.Of(worthwhileBytes);
        _doubt = lastDrainPaidOff ? 0 : Math.Min(_doubt + 1, MaxDoubt);
        _shrunkAtLastDrain = _cold.ShrunkBytes;
        Volatile.Write(ref _hiddenBytes, 0);
        Volatile.Write(ref _drainUntil, _hot.Log.Tail);
    }
}
