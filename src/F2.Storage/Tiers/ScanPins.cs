using F2.Storage.Log;

namespace F2.Storage.Tiers;

/// <summary>A part of the cold log whose files stay readable for one scan, even after compaction has passed it.</summary>
/// <param name="range">The addresses.</param>
/// <param name="memoryBytes">The memory that the scan takes to know which records to read.</param>
internal sealed class ScanPin(LogRange range, long memoryBytes) : IDisposable
{
    private long _begin = range.Begin;
    private volatile bool _isRevoked;

    /// <summary>The addresses that are still pinned.</summary>
    public LogRange Range => range with { Begin = Volatile.Read(ref _begin) };

    public long MemoryBytes => memoryBytes;

    /// <summary>Whether the files were needed back, so that what the scan has read since cannot be trusted.</summary>
    public bool IsRevoked => _isRevoked;

    public bool IsReleased => IsRevoked || Range.Begin >= range.End;

    public void Revoke() => _isRevoked = true;

    public void ReleaseBelow(long address) => Volatile.Write(ref _begin, address);

    public void Dispose() => ReleaseBelow(range.End);
}

/// <summary>
/// The pins of the scans in progress. They are held weakly, so a scan that is dropped and never disposed keeps its
/// files only until it is collected.
/// </summary>
/// <param name="log">The cold log.</param>
/// <param name="maxMemoryBytes">The most memory for all of these scans together.</param>
internal sealed class ScanPins(HybridLog log, long maxMemoryBytes)
{
    private readonly List<WeakReference<ScanPin>> _pins = [];

    /// <summary>Pins all that the log has in its files. Returns null if there is nothing, or too little memory.</summary>
    /// <param name="memoryFor">Gives the memory that the scan of a range takes.</param>
    public ScanPin? TryPin(Func<LogRange, long> memoryFor)
    {
        lock (_pins)
        {
            // The begin is read under the lock. So whoever has listed the pins without this one deletes only below it.
            var range = new LogRange(log.Begin, log.Flushed);
            var memoryBytes = memoryFor(range);
            var usedBytes = ListHeld().Sum(pin => pin.MemoryBytes);
            if (range.Begin == range.End || usedBytes + memoryBytes > maxMemoryBytes)
            {
                return null;
            }

            var pin = new ScanPin(range, memoryBytes);
            _pins.Add(new WeakReference<ScanPin>(pin));
            return pin;
        }
    }

    /// <summary>The pinned ranges. A later pin starts no lower than the log did before this call.</summary>
    public List<LogRange> ListRanges()
    {
        lock (_pins)
        {
            return ListHeld().ConvertAll(pin => pin.Range);
        }
    }

    /// <summary>Revokes the pins that keep anything below an address.</summary>
    public void RevokeBelow(long address)
    {
        lock (_pins)
        {
            foreach (var pin in ListHeld().Where(pin => pin.Range.Begin < address))
            {
                pin.Revoke();
            }
        }
    }

    /// <summary>Lists the pins that are held, and forgets the others. Needs the lock.</summary>
    private List<ScanPin> ListHeld()
    {
        List<ScanPin> held = [];
        for (var i = _pins.Count - 1; i >= 0; i--)
        {
            if (_pins[i].TryGetTarget(out var pin) && !pin.IsReleased)
            {
                held.Add(pin);
            }
            else
            {
                _pins.RemoveAt(i);
            }
        }

        return held;
    }
}
