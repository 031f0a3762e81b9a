using System.Numerics;
using F2.Orleans.Records;

namespace F2.Orleans.Partitions;

/// <summary>
/// Counts how many bytes of this silo's partitions expire when, to tell when a sweep is worth its scan. A state that is
/// written again counts again, so the counts are upper bounds. Times are in Unix milliseconds.
/// </summary>
internal sealed class DeadlineTally
{
    // A deadline is rounded up by at most an eighth of the time until it, so there are few different ones.
    private const int PrecisionBits = 3;

    // For the moments until the time is known.
    private const long AssumedTimeLeftMs = 10_000;

    private readonly Dictionary<long, long> _bytesByDeadline = [];
    private long _now;
    private long _writtenBytes;

    /// <summary>The bytes of all writes that have had a deadline.</summary>
    public long WrittenBytes => Volatile.Read(ref _writtenBytes);

    /// <summary>Counts a change if it has a deadline. Call it after the change, so that a scan cannot miss both.</summary>
    public void Note(in Operation change)
    {
        if (StoredValue.DeadlineOf(change.Value) is { } deadline)
        {
            var bytes = change.Key.Length + change.Value!.Length;
            Interlocked.Add(ref _writtenBytes, bytes);
            Add(deadline, bytes);
        }
    }

    public void Add(long deadline, long bytes)
    {
        lock (_bytesByDeadline)
        {
            var timeLeft = _now == 0 ? AssumedTimeLeftMs : Math.Max(deadline - _now, 1);
            var step = 1L << Math.Max(BitOperations.Log2((ulong)timeLeft) - PrecisionBits, 0);
            var rounded = Math.Max((deadline + step - 1) / step * step, _now);
            _bytesByDeadline[rounded] = _bytesByDeadline.GetValueOrDefault(rounded) + bytes;
        }
    }

    /// <summary>Takes note of the time, and returns the bytes that may have expired by then.</summary>
    public long ExpiredBytesAt(long now)
    {
        lock (_bytesByDeadline)
        {
            _now = now;
            var expired = _bytesByDeadline.Where(entry => entry.Key <= now).ToList();
            expired.ForEach(entry => _bytesByDeadline.Remove(entry.Key));
            var bytes = expired.Sum(entry => entry.Value);
            _bytesByDeadline[now] = bytes;
            return bytes;
        }
    }

    /// <summary>Forgets all counts, before a scan that counts again.</summary>
    public void Clear()
    {
        lock (_bytesByDeadline)
        {
            _bytesByDeadline.Clear();
        }
    }
}
