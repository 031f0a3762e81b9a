using System.Collections;
using F2.Orleans.Records;
using F2.Storage;

namespace F2.Orleans.Partitions;

/// <summary>
/// The keys that have changed during a handoff and are yet to be copied again, in bounded memory. The handoff takes
/// some whenever this is half full, and writers to the moving partitions wait while it is full.
/// </summary>
internal sealed class ChangedKeys(long maxBytes)
{
    // What the set and the heap spend on a key, besides its bytes.
    private const int OverheadBytes = 64;

    private readonly HashSet<byte[]> _keys = new(KeyComparer.Instance);

    // A bit for each hash, in an eighth as much memory as the keys may have.
    private readonly BitArray _taken = new((int)Math.Min(maxBytes, int.MaxValue));
    private long _bytes;

    public long Bytes => Volatile.Read(ref _bytes);

    public bool IsHalfFull => Bytes >= maxBytes / 2;

    /// <summary>The changes that are under way when it fills up are still added.</summary>
    public bool IsFull => Bytes >= maxBytes;

    public int Count
    {
        get
        {
            lock (_keys)
            {
                return _keys.Count;
            }
        }
    }

    public void Add(byte[] key)
    {
        lock (_keys)
        {
            if (_keys.Add(key))
            {
                Interlocked.Add(ref _bytes, key.Length + OverheadBytes);
            }
        }
    }

    /// <summary>Removes some keys for the caller to read. A change that comes after that puts its key back.</summary>
    public List<byte[]> Take(int maxCount, Predicate<int> isOfPartition)
    {
        lock (_keys)
        {
            var taken = _keys.Where(key => isOfPartition(GrainKey.PartitionOf(key))).Take(maxCount).ToList();
            foreach (var key in taken)
            {
                _keys.Remove(key);
                _taken[BitOf(key)] = true;
                Interlocked.Add(ref _bytes, -(key.Length + OverheadBytes));
            }

            return taken;
        }
    }

    /// <summary>False only for a key that has never been taken. It is for the one who takes.</summary>
    public bool MayHaveBeenTaken(ReadOnlySpan<byte> key) => _taken[BitOf(key)];

    private int BitOf(ReadOnlySpan<byte> key)
    {
        var hash = default(HashCode);
        hash.AddBytes(key);
        return (int)((uint)hash.ToHashCode() % (uint)_taken.Length);
    }
}
