using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// Copies of records that are on disk, and of absences, in a log that is only in memory. A copy counts only while it heads
/// its hash chain, and any write to the chain takes that place, so a copy is never stale.
/// </summary>
internal sealed class ReadCache
{
    private readonly EpochManager _epochs;
    private readonly HotStore _hot;
    private readonly ConditionalInsert _insert;
    private readonly KeyHasher _hasher;
    private readonly long _maxRecordBytes;
    private readonly long _maxIndexBytes;
    private readonly int _minRecordBytes;

    public ReadCache(
        EpochManager epochs,
        HotStore hot,
        ConditionalInsert insert,
        KeyHasher hasher,
        long cacheBytes,
        long maxIndexBytes
    )
    {
        (_epochs, _hot, _insert, _hasher, _maxIndexBytes) = (epochs, hot, insert, hasher, maxIndexBytes);
        _maxRecordBytes = cacheBytes / 8;

        // Small records are padded, so that the cache's entries can never take more than half of the index.
        _minRecordBytes = Record.SizeOf(
            0,
            Math.Max(0, (int)(2 * HashIndex.BytesPerEntry * cacheBytes / maxIndexBytes) - Record.HeaderBytes)
        );
        hot.CacheLog.Evicting = Unlink;
    }

    /// <summary>Caches what a lookup found on disk, unless the key has been written since or there is no room.</summary>
    public void Offer(in RecordContent content, KeyHash hash, in ChainMark mark)
    {
        if (content.Size <= _maxRecordBytes && _hot.Index.Bytes <= _maxIndexBytes)
        {
            using var guard = _epochs.Enter();
            _insert.IntoReadCache(content, _minRecordBytes, hash, mark);
        }
    }

    /// <summary>Gives a record that is read on its way out a second chance at the tail. The caller holds an epoch.</summary>
    public void Touch(in Probe hit, KeyHash hash)
    {
        if (hit.Address < _hot.CacheLog.ReadOnly)
        {
            _insert.IntoReadCache(hit.Record.Content, _minRecordBytes, hash, hit.Mark);
        }
    }

    /// <summary>If the swap fails, another record has taken this one's place, which unlinks it just as well.</summary>
    private void Unlink(long address, Record record)
    {
        var rest = record.Previous >= _hot.Log.Begin ? IndexEntry.Hot(record.Previous) : IndexEntry.Empty;
        _hot.Index.TryReplace(_hasher.Of(record.Key), IndexEntry.Cached(address), rest);
    }
}
