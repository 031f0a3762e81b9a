using F2.Orleans.PostgreSql.Database;
using F2.Orleans.Records;

namespace F2.Orleans.PostgreSql.Rows;

/// <summary>
/// Changes of distinct keys, as the arguments of the SQL function <c>apply_rows</c>: an array a column.
/// </summary>
internal sealed class RowBatch
{
    // A statement of this size takes some tens of milliseconds, which is how long a move may wait behind it.
    public const int MaxRows = 2048;
    public const int MaxBytes = 2 << 20;

    private readonly int _dataset;
    private readonly List<byte[]> _deleted = [];
    private readonly List<byte[]> _ids = [];
    private readonly List<byte[]?> _longKeys = [];
    private readonly List<string> _types = [];
    private readonly List<string> _keys = [];
    private readonly List<string> _names = [];
    private readonly List<long> _versions = [];
    private readonly List<DateTime> _times = [];
    private readonly List<short> _kinds = [];
    private readonly List<long?> _stamps = [];
    private readonly List<ReadOnlyMemory<byte>> _payloads = [];
    private long _bytes;

    public RowBatch(int dataset) => _dataset = dataset;

    public int Count => _deleted.Count + _ids.Count;

    public bool IsFull => Count >= MaxRows || _bytes >= MaxBytes;

    /// <summary>See <see cref="Statement{T}.ExtraTime"/>.</summary>
    public TimeSpan ExtraTime => Statement.TimeFor(_bytes);

    public object[] Arguments =>
        [_dataset, _deleted, _ids, _longKeys, _types, _keys, _names, _versions, _times, _kinds, _stamps, _payloads];

    public static IEnumerable<RowBatch> Split(int dataset, IEnumerable<Entry> entries)
    {
        var batch = new RowBatch(dataset);
        foreach (var entry in entries)
        {
            batch.Add(entry);
            if (batch.IsFull)
            {
                yield return batch;
                batch = new RowBatch(dataset);
            }
        }

        if (batch.Count > 0)
        {
            yield return batch;
        }
    }

    /// <summary>The stored value of a row, from its columns <c>kind</c>, <c>stamp</c> and <c>payload</c>.</summary>
    public static byte[] ValueOf(short kind, long? stamp, ReadOnlySpan<byte> payload) =>
        StoredValue.Join((byte)kind, payload, stamp);

    public void Add(Entry entry)
    {
        _bytes += entry.Bytes;
        var id = RowIds.Of(_dataset, entry.Key);
        if (entry.Value is null)
        {
            _deleted.Add(id);
            return;
        }

        var (type, key, name) = GrainKey.DecodeAsText(entry.Key);
        var (header, body, stamp) = StoredValue.Split(entry.Value);
        _ids.Add(id);
        _longKeys.Add(RowIds.IsLong(entry.Key) ? entry.Key : null);
        _types.Add(WithoutNulls(type));
        _keys.Add(WithoutNulls(key));
        _names.Add(WithoutNulls(name));
        _versions.Add(entry.Version);
        _times.Add(entry.WrittenAt);
        _kinds.Add(header);
        _stamps.Add(stamp);
        _payloads.Add(body);
    }

    /// <summary>PostgreSQL's text cannot hold the null character.</summary>
    private static string WithoutNulls(string text) => text.Replace('\0', '\uFFFD');
}
