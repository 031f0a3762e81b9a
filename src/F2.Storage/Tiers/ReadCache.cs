using F2.Storage.Epochs;
using F2.Storage.Index;
using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>
/// Copies of records that are on disk, and of absences, in a log that is only in memory. A copy counts only while it
/// heads its hash chain, and any write to the chain takes that place, so a copy is never stale.
/// </summary>
internal sealed class ReadCache
{
    // Of the cache. A larger record would evict too many others.
    private static readonly Ratio MaxRecordShare = new(1, 8);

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
        _epochs = epochs;
        _hot = hot;
        _insert = insert;
        _hasher = hasher;
        _maxIndexBytes = maxIndexBytes;
        _maxRecordBytes = MaxRecordShare.Of(cacheBytes);

        // Small records are padded, so that the cache's entries can never take more than half of the index.
        var cacheBytesPerEntry = (int)(2 * HashIndex.BytesPerEntry * cacheBytes / maxIndexBytes);
        var minValueBytes = Math.Max(0, cacheBytesPerEntry - Record.HeaderBytes);
        _minRecordBytes = Record.SizeOf(keyLength: 0, minValueBytes);
        hot.CacheLog.Evicting = Unlink;
    }

    /// <summary>
    /// Caches what a lookup found on disk, unless the key has been written since or there is no room.
    /// </summary>
    public void Offer(in RecordContent content, KeyHash hash, in ChainMark mark)
    {
        if (content.Size <= _maxRecordBytes && _hot.Index.Bytes <= _maxIndexBytes)
        {
            using var guard = _epochs.Enter();
            _insert.IntoReadCache(content, _minRecordBytes, hash, mark);
        }
    }

    /// <summary>
    /// Copies a record that is read shortly before its eviction to the cache's tail. The caller holds an epoch.
    /// </summary>
    public void Touch(in Probe hit, KeyHash hash)
    {
        if (hit.Address < _hot.CacheLog.ReadOnly)
        {
            _insert.IntoReadCache(hit.Record.Content, _minRecordBytes, hash, hit.Mark);
        }
    }

    /// <summary>
    /// Takes an evicted record off its chain. If the swap fails, another record has already replaced it.
    /// </summary>
    private void Unlink(long address, Record record)
    {
        var rest = record.Previous >= _hot.Log.Begin ? IndexEntry.Hot(record.Previous) : IndexEntry.Empty;
        _hot.Index.TryReplace(_hasher.Of(record.Key), IndexEntry.Cached(address), rest);
    }
}
