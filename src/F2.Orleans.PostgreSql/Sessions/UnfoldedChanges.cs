using F2.Orleans.PostgreSql.Rows;
using F2.Storage;

namespace F2.Orleans.PostgreSql.Sessions;

/// <summary>
/// The newest committed change of each key of a partition whose row may not have it yet. So the cache may drop any
/// record: a key that is not here has a current row.
/// </summary>
internal sealed class UnfoldedChanges
{
    private readonly Lock _gate = new();
    private Dictionary<byte[], Entry> _waiting = new(KeyComparer.Instance);
    private Dictionary<byte[], Entry>? _folding;

    public void Add(Entry entry)
    {
        lock (_gate)
        {
            _waiting[entry.Key] = entry;
        }
    }

    public Entry? Find(byte[] key)
    {
        lock (_gate)
        {
            return _waiting.GetValueOrDefault(key) ?? _folding?.GetValueOrDefault(key);
        }
    }

    /// <summary>Gives the changes so far. They can still be found until <see cref="EndFold"/>.</summary>
    public IReadOnlyCollection<Entry> BeginFold()
    {
        lock (_gate)
        {
            if (_waiting.Count == 0)
            {
                return [];
            }

            _folding = _waiting;
            _waiting = new(_folding.Count, KeyComparer.Instance);
            return _folding.Values;
        }
    }

    /// <summary>Says that the rows have all that <see cref="BeginFold"/> gave.</summary>
    public void EndFold()
    {
        lock (_gate)
        {
            _folding = null;
        }
    }
}
