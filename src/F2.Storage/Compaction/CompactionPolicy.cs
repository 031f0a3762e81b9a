using F2.Storage.Log;
using F2.Storage.Tiers;

namespace F2.Storage.Compaction;

/// <summary>
/// Says when each compaction is due. Every condition is one that compacting ends: it is about the hot log's length or
/// about garbage, never about live data, so a store that nobody writes to comes to rest.
/// </summary>
internal sealed class CompactionPolicy(TierSet tiers)
{
    private readonly HotStore _hot = tiers.Hot;
    private readonly ColdStore _cold = tiers.Cold;
    private readonly Sizing _sizing = tiers.Sizing;
    private readonly long _crowdedIndexBytes = tiers.Sizing.MaxHotIndexBytes / 4 * 3;
    private long _hiddenBytes;
    private long _shrunkAtLastDrain;
    private int _doubt;
    private long _drainUntil;

    public bool HotColdIsDue =>
        _hot.Log.Length > _sizing.HotLogLengthBytes
        || (_hot.Index.Bytes > _crowdedIndexBytes && _hot.Log.Length > 0)
        || _hot.Log.Begin < Volatile.Read(ref _drainUntil);

    /// <summary>Whether writers are gaining on hot-cold compaction.</summary>
    public bool HotLogIsFillingUp =>
        _hot.Log.Length > _sizing.HotLogLengthBytes / 8 * 9 || _hot.Index.Bytes > _sizing.MaxHotIndexBytes / 16 * 13;

    /// <summary>Whether writers have outrun hot-cold compaction, and must wait for it.</summary>
    public bool HotLogIsOverfull =>
        _hot.Log.Length > _sizing.HotLogLengthBytes / 2 * 3
        || (_hot.Index.Bytes > _sizing.MaxHotIndexBytes && _hot.Log.Length > 0);

    public bool ColdColdIsDue => _cold.Log.Length > (_cold.LiveBytes / 4 * 7) + _sizing.SlackBytes;

    public bool ChunkLogIsDue => _cold.Index.Log.Length > (2 * _cold.Index.LiveBytes) + _sizing.SlackBytes;

    /// <summary>Where a round should end. It leaves the newer part of the hot log alone, unless it is to be drained.</summary>
    public long HotColdTarget =>
        Math.Max(
            _hot.Log.Begin + Math.Min(_hot.Log.Length, Math.Max(_hot.Log.Length / 2, _sizing.HotLog.PageBytes)),
            Volatile.Read(ref _drainUntil)
        );

    public long ColdColdTarget => _cold.Log.Begin + Math.Min(_cold.Log.Length, _sizing.HotLogLengthBytes / 2);

    public long ChunkLogTarget =>
        _cold.Index.Log.Begin + Math.Min(_cold.Index.Log.Length / 2, _sizing.HotLogLengthBytes);

    /// <summary>
    /// Tombstones and other small records do not fill the hot log, yet the large cold records that they may hide are freed
    /// only when they leave it. Once they may hide an eighth of the cold data, all of the hot log so far is due.
    /// </summary>
    /// <returns>Whether that is now the case.</returns>
    public bool CountAppend(RecordKind kind, int size)
    {
        var (keys, liveBytes) = (_cold.Index.Keys, _cold.LiveBytes);
        var (isTombstone, worthwhileBytes) = (
            kind == RecordKind.Tombstone,
            Math.Max(_sizing.SlackBytes, liveBytes / 8)
        );
        if (
            keys == 0
            || (!isTombstone && size * keys > liveBytes / 8)
            || Interlocked.Add(ref _hiddenBytes, (liveBytes / keys) >> (isTombstone ? 0 : _doubt)) <= worthwhileBytes
        )
        {
            return false;
        }

        // A drain turns the next update of every key into an append. Small values that hide nothing would so cause drain after drain,
        // so they count for half as much after each that freed little.
        _doubt = _cold.ShrunkBytes - _shrunkAtLastDrain >= worthwhileBytes / 4 ? 0 : Math.Min(_doubt + 1, 62);
        _shrunkAtLastDrain = _cold.ShrunkBytes;
        Volatile.Write(ref _hiddenBytes, 0);
        Volatile.Write(ref _drainUntil, _hot.Log.Tail);
        return true;
    }
}
